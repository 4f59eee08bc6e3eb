//! A number for each axis of a path.

/// Searches copy thousands of these, so a path with few axes keeps them in an array.
pub(super) trait Vector: Clone + Default + AsRef<[f64]> {
    /// The most axes that it holds. Loops that end there need no checks of bounds.
    const CAPACITY: usize;

    /// May hold more than `axes` numbers. `along` is asked for those too, and must not mind.
    fn from_fn(axes: usize, along: impl FnMut(usize) -> f64) -> Self;

    #[inline(always)]
    fn scaled(&self, scale: impl Fn(f64) -> f64) -> Self {
        let own = self.as_ref();
        Self::from_fn(own.len(), |axis| scale(own[axis]))
    }
}

impl<const N: usize> Vector for [f64; N]
where
    Self: Default,
{
    const CAPACITY: usize = N;

    #[inline(always)]
    fn from_fn(_: usize, along: impl FnMut(usize) -> f64) -> Self {
        std::array::from_fn(along)
    }
}

impl Vector for Vec<f64> {
    const CAPACITY: usize = usize::MAX;

    fn from_fn(axes: usize, along: impl FnMut(usize) -> f64) -> Self {
        (0..axes).map(along).collect()
    }
}
