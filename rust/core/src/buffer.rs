//! A pool of memory for rows: in huge pages, and used again once its frame is dropped.
//!
//! A row costs less to compute than its memory does to fault in by small pages.

use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, ArrowPrimitiveType, PrimitiveArray};
use bytemuck::Pod;
use bytes::Bytes;
use memmap2::MmapMut;

use crate::team::{Team, lock};

const HUGE_PAGE: usize = 2 << 20;
/// The unit of a mapping's size, so that those of similar slices can stand in for each other.
const GRAIN: usize = HUGE_PAGE / 8;
/// The most bytes that wait to be used again: enough for two slices with every column.
const MOST_SPARE: usize = 96 << 20;

/// The pool of free mappings. Its lock is never waited for: in a forked child, its holder may be gone.
static SPARE: Mutex<Vec<Pages>> = Mutex::new(Vec::new());

/// The `size` bytes of a mapping from `start` on.
struct Pages {
    map: MmapMut,
    start: usize,
    size: usize,
    touched: bool,
}

impl Pages {
    fn spare(size: usize) -> Option<Self> {
        let mut spare = SPARE.try_lock().ok()?;
        let latest = spare.iter().rposition(|pages| pages.size == size)?;
        Some(spare.remove(latest))
    }

    fn new(size: usize) -> Option<Self> {
        let (mut map, mut start) = (MmapMut::map_anon(size).ok()?, 0);
        if size.is_multiple_of(HUGE_PAGE) {
            if !map.as_ptr().addr().is_multiple_of(HUGE_PAGE) {
                map = MmapMut::map_anon(size + HUGE_PAGE).ok()?;
                start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
            }
            // A system that refuses gives small pages, which are only slower.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Some(Self { map, start, size, touched: false })
    }

    fn give_back(mut self) {
        if self.size <= MOST_SPARE
            && let Ok(mut spare) = SPARE.try_lock()
        {
            self.touched = true;
            spare.push(self);
            while spare.iter().map(|pages| pages.size).sum::<usize>() > MOST_SPARE {
                spare.remove(0);
            }
        }
    }
}

/// Room for numbers of eight bytes. It may hold old ones, so every one must be written.
pub struct Buffer {
    pages: Option<Pages>,
    /// In their place, for few numbers or if the system gives no mapping.
    heap: Vec<u64>,
    bytes: usize,
}

impl Buffer {
    pub fn new(len: usize) -> Self {
        let (bytes, huge) = (8 * len, (8 * len).next_multiple_of(HUGE_PAGE));
        // The unused part of a huge page takes memory too.
        let size = if huge - bytes <= huge / 8 { huge } else { bytes.next_multiple_of(GRAIN) };
        let mapped = || Pages::spare(size).or_else(|| Pages::new(size));
        let pages = (bytes >= GRAIN).then(mapped).flatten();
        Self { heap: vec![0; if pages.is_some() { 0 } else { len }], pages, bytes }
    }

    /// Columns that a team will fill. Its threads first share out the new pages: two that came to
    /// one together would each clear a page, and one of the two would be thrown away.
    pub fn many(count: usize, len: usize, team: &Team) -> Vec<Self> {
        let mut buffers: Vec<_> = (0..count).map(|_| Self::new(len)).collect();
        let new = buffers.iter_mut().flat_map(|own| &mut own.pages).filter(|pages| !pages.touched);
        let pages: Vec<_> =
            new.flat_map(|own| own.map[own.start..][..own.size].chunks_mut(HUGE_PAGE)).collect();
        if !pages.is_empty() {
            let pages = Mutex::new(pages);
            team.each(|| std::iter::from_fn(|| lock(&pages).pop()).for_each(|page| page[0] = 0));
        }
        buffers
    }

    pub fn values<T: Pod>(&mut self) -> &mut [T] {
        match &mut self.pages {
            Some(pages) => bytemuck::cast_slice_mut(&mut pages.map[pages.start..][..self.bytes]),
            None => bytemuck::cast_slice_mut(&mut self.heap),
        }
    }

    /// An Arrow column of the same memory, which comes back when its last reader lets go.
    pub fn into_array<T: ArrowPrimitiveType>(mut self) -> ArrayRef {
        let values = match self.pages {
            Some(_) => arrow_buffer::Buffer::from(Bytes::from_owner(self)),
            None => arrow_buffer::Buffer::from_vec(std::mem::take(&mut self.heap)),
        };
        Arc::new(PrimitiveArray::<T>::new(values.into(), None))
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        match &self.pages {
            Some(pages) => &pages.map[pages.start..][..self.bytes],
            None => bytemuck::cast_slice(&self.heap),
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(pages) = self.pages.take() {
            pages.give_back();
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;
    use arrow_array::types::Int64Type;

    use super::*;

    #[test]
    fn memory_is_used_again_only_after_its_last_reader() {
        let filled = |value: i64| {
            let mut buffer = Buffer::new(3 * HUGE_PAGE / 8 - 5);
            let found = buffer.values::<i64>()[7];
            buffer.values().fill(value);
            (buffer.into_array::<Int64Type>(), found)
        };
        let (first, _) = filled(1);
        let part = first.slice(7, 1);
        drop(first);
        let (_second, found) = filled(2);
        assert_eq!((found, part.as_primitive::<Int64Type>().value(0)), (0, 1));
        drop(part);
        assert_eq!(filled(3).1, 1);
    }
}
