//! The order in which lanes take up paths. It changes no result.

use super::program::Program;
use crate::tape::{TILE, Tape};

/// Beyond so many paths the slowest cannot hold up the end for long, so they are not put first.
const MOST_SORTED: usize = 20_000;
/// Neighbours are sought among so many paths at a time, which bounds the memory.
const BATCH: usize = 1 << 16;
/// The bits of each coordinate that place a point on the curve.
const BITS: u32 = 10;

/// Returns the paths in the order that is quickest, given a way to read their walkers.
pub(super) fn queue<'a, T: Send + 'a>(
    program: &Program,
    mut paths: impl ExactSizeIterator<Item = T> + Send + 'a,
    walker: fn(&T) -> &[f64],
) -> Box<dyn Iterator<Item = T> + Send + 'a> {
    let (axes, attempts) = (program.axes, program.walker_len() - 1);
    if program.drift.as_tape().is_some_and(Tape::has_frames) {
        let next_batch = move || {
            let mut batch: Vec<_> = paths.by_ref().take(BATCH).collect();
            neighbours_together(&mut batch, |path| &walker(path)[..axes]);
            (!batch.is_empty()).then_some(batch)
        };
        return Box::new(std::iter::from_fn(next_batch).flatten());
    }
    if paths.len() > MOST_SORTED {
        return Box::new(paths);
    }
    // A path that took many steps is likely to again, as it stays in its lobe.
    let mut paths: Vec<_> = paths.collect();
    paths.sort_by(|a, b| walker(b)[attempts].total_cmp(&walker(a)[attempts]));
    Box::new(paths.into_iter())
}

/// Sorts items along Morton's Z-order curve through the box about their points, which have up to three
/// coordinates. Paths that are stepped together then find each other's part of a grid in the cache.
fn neighbours_together<T>(items: &mut [T], point: impl Fn(&T) -> &[f64]) {
    if items.len() <= TILE {
        return;
    }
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
