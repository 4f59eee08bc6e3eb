//! The ChaCha8 block function.

/// The words in a ChaCha block, and so the steps that it serves.
pub(crate) const BLOCK: usize = 16;

#[inline(always)]
fn quarter_round(x: &mut [u32; BLOCK], a: usize, b: usize, c: usize, d: usize) {
    x[a] = x[a].wrapping_add(x[b]);
    x[d] = (x[d] ^ x[a]).rotate_left(16);
    x[c] = x[c].wrapping_add(x[d]);
    x[b] = (x[b] ^ x[c]).rotate_left(12);
    x[a] = x[a].wrapping_add(x[b]);
    x[d] = (x[d] ^ x[a]).rotate_left(8);
    x[c] = x[c].wrapping_add(x[d]);
    x[b] = (x[b] ^ x[c]).rotate_left(7);
}

#[inline(always)]
fn double_round(x: &mut [u32; BLOCK]) {
    quarter_round(x, 0, 4, 8, 12);
    quarter_round(x, 1, 5, 9, 13);
    quarter_round(x, 2, 6, 10, 14);
    quarter_round(x, 3, 7, 11, 15);
    quarter_round(x, 0, 5, 10, 15);
    quarter_round(x, 1, 6, 11, 12);
    quarter_round(x, 2, 7, 8, 13);
    quarter_round(x, 3, 4, 9, 14);
}

#[inline(always)]
pub(super) fn chacha8(seed: u128, address: [u32; 4]) -> [u32; BLOCK] {
    chacha8_extended(seed, [0; 3], address)
}

/// The block function with three more words of the key, which lengthen the address.
#[inline(always)]
pub(super) fn chacha8_extended(seed: u128, key: [u32; 3], address: [u32; 4]) -> [u32; BLOCK] {
    #[rustfmt::skip]
    let input = [
        0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574,
        seed as u32, (seed >> 32) as u32, (seed >> 64) as u32, (seed >> 96) as u32,
        key[0], key[1], key[2], 0,
        address[0], address[1], address[2], address[3],
    ];
    let mut x = input;
    // Written out: an inner loop would stop the loop over lanes from vectorising.
    double_round(&mut x);
    double_round(&mut x);
    double_round(&mut x);
    double_round(&mut x);
    for word in 0..BLOCK {
        x[word] = x[word].wrapping_add(input[word]);
    }
    x
}
