//! Reading a molecule from a flat list of numbers, which is how a tape holds it.

use crate::error::{Result, require};

/// The numbers that have not been read yet.
pub(super) struct Table<'a>(&'a [f64]);

impl<'a> Table<'a> {
    pub fn new(numbers: &'a [f64]) -> Self {
        Self(numbers)
    }

    pub fn require(&self, holds: bool) -> Result<()> {
        require(holds, "the tape is damaged: a table does not hold a molecule")
    }

    pub fn is_spent(&self) -> bool {
        self.0.is_empty()
    }

    pub fn numbers(&mut self, count: usize) -> Result<&'a [f64]> {
        self.require(count <= self.0.len())?;
        Ok(self.0.split_off(..count).unwrap_or_default())
    }

    pub fn array<const N: usize>(&mut self) -> Result<[f64; N]> {
        let numbers = self.numbers(N)?;
        Ok(std::array::from_fn(|place| numbers[place]))
    }

    pub fn square<const N: usize>(&mut self) -> Result<[[f64; N]; N]> {
        let (rows, _) = self.numbers(N * N)?.as_chunks();
        Ok(std::array::from_fn(|row| rows[row]))
    }

    pub fn number(&mut self) -> Result<f64> {
        Ok(self.numbers(1)?[0])
    }

    /// A whole number below the limit.
    pub fn index(&mut self, limit: usize) -> Result<usize> {
        let number = self.number()?;
        self.require(number.fract() == 0.0 && (0.0..limit as f64).contains(&number))?;
        Ok(number as usize)
    }

    /// A count, and then so many items.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.index(self.0.len())?).map(|_| item(self)).collect()
    }

    /// A list of one item or none.
    pub fn optional<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        (self.index(2)? == 1).then(|| item(self)).transpose()
    }
}
