//! The order in which lanes take up paths. It changes no result.

/// The bits of each coordinate that place a point on the curve.
const BITS: u32 = 10;

/// Sorts items along Morton's Z-order curve through the box about their points, which have up to three
/// coordinates. Paths that are stepped together then find each other's part of a grid in the cache.
pub(super) fn neighbours_together<T>(items: &mut [T], point: impl Fn(&T) -> &[f64]) {
    let mut ranges = [(f64::INFINITY, f64::NEG_INFINITY); 3];
    for item in &*items {
        for ((low, high), x) in ranges.iter_mut().zip(point(item)) {
            (*low, *high) = (low.min(*x), high.max(*x));
        }
    }
    let spread: Vec<u32> = (0..1 << BITS)
        .map(|cell| (0..BITS).map(|bit| (cell >> bit & 1) << (3 * bit)).sum())
        .collect();
    items.sort_by_cached_key(|item| {
        point(item).iter().zip(ranges).fold(0, |key, (x, (low, high))| {
            let cell = ((x - low) / (high - low) * spread.len() as f64) as usize;
            key << 1 | spread[cell.min(spread.len() - 1)]
        })
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_quarter_of_a_square_is_done_before_the_next() {
        let mut points: Vec<_> = (0..64).map(|n| [f64::from(n % 8), f64::from(n / 8)]).collect();
        neighbours_together(&mut points, |point| point);
        for quarter in points.chunks(16) {
            let side = |point: &[f64; 2]| point.map(|x| x > 3.5);
            assert!(quarter.iter().all(|point| side(point) == side(&quarter[0])));
        }
    }
}
