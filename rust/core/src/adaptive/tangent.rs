//! The tangent equation: how each path's place depends on its start, with the noise held fixed.
//!
//! Each step is taken again from both sides of its start along every axis, which gives its Jacobian
//! by central differences. That needs no derivative of the drift. It is also the Jacobian of the very
//! step that was taken, so it has that step's order and symmetries: one that was integrated apart
//! would turn the shear of a circular orbit into a false exponent.

use super::program::Program;
use super::state::{Control, State};
use super::tile::Tile;
use crate::tape::{Row, TILE};

/// The matrix is brought back by this factor, which is exact, when it has grown or shrunk by it.
const RANGE: f64 = (1u128 << RANGE_BITS) as f64;
const RANGE_BITS: u32 = 64;
const ZEROS: Row = Row([0.0; TILE]);

pub(super) struct Tangent {
    /// The distance to either side, times the root of the rate.
    width: f64,
    /// The controls and the point from which the last attempt set out.
    control: Box<Control>,
    start: Vec<Row>,
    shadow: State,
    /// A column of the step's Jacobian, and its product with the matrix so far.
    column: Vec<Row>,
    product: Vec<Row>,
}

impl Tangent {
    /// The numbers that a walker gains: the matrix by rows, and the power of two that it lacks.
    pub fn walker_len(axes: usize) -> usize {
        axes * axes + 1
    }

    pub fn new(program: &Program, width: f64) -> Self {
        let (shadow, axes) = (State::new(program), program.axes);
        let (start, column) = (vec![ZEROS; axes], vec![ZEROS; axes]);
        let (control, product) = (shadow.control.clone(), vec![ZEROS; axes * axes]);
        Self { width, control, start, shadow, column, product }
    }

    pub fn before_attempt(&mut self, tile: &Tile) {
        *self.control = *tile.state.control;
        // A shadow follows the path wherever that went, and is never refused.
        self.control.refusals = Row([f64::INFINITY; TILE]);
        self.start.iter_mut().zip(&tile.state.coordinates).for_each(|(row, own)| *row = own.value);
    }

    /// Shortens a lane's last step to the time at which its path ended.
    pub fn end_at(&mut self, lane: usize, time: f64) {
        let Control { left, end, .. } = &mut *self.control;
        (left.0[lane], end.0[lane]) = (time - (end.0[lane] - left.0[lane]), time);
    }

    /// Multiplies the matrices in these slots by the Jacobian of the last attempt.
    pub fn advance(&mut self, tile: &mut Tile, slots: &mut [Row]) {
        let (power, matrix) = slots.split_last_mut().expect("a tangent has a power");
        let (axes, ceiling) = (self.start.len(), tile.ceiling());
        let widths = self.control.rate.0.map(|rate| self.width / rate.min(ceiling).sqrt());
        self.product.fill(ZEROS);
        for (axis, old) in matrix.chunks(axes).enumerate() {
            self.differentiate(tile, axis, widths);
            for (new, slope) in self.product.chunks_mut(axes).zip(&self.column) {
                for (new, old) in new.iter_mut().zip(old) {
                    let lanes = new.0.iter_mut().zip(&slope.0).zip(&old.0).take(tile.lanes());
                    lanes.for_each(|((new, slope), old)| *new += slope * old);
                }
            }
        }
        // The width is no number where nothing moves at all.
        let moved = |lane: &usize| tile.state.control.step.0[*lane] > 0.0 && widths[*lane] > 0.0;
        for lane in (0..tile.lanes()).filter(moved) {
            let size = self.product.iter().fold(0.0, |most: f64, own| most.max(own.0[lane].abs()));
            let shift = i32::from(size > RANGE) - i32::from(size < 1.0 / RANGE);
            let factor = [RANGE, 1.0, 1.0 / RANGE][(shift + 1) as usize];
            power.0[lane] += f64::from(shift * RANGE_BITS as i32);
            for (own, new) in matrix.iter_mut().zip(&self.product) {
                own.0[lane] = new.0[lane] * factor;
            }
        }
    }

    /// Leaves in `column` the derivative of the step's end in one coordinate of its start.
    fn differentiate(&mut self, tile: &mut Tile, axis: usize, widths: [f64; TILE]) {
        let [ahead, behind] = [1.0, -1.0].map(|sign| {
            Row(std::array::from_fn(|lane| self.start[axis].0[lane] + sign * widths[lane]))
        });
        self.follow(tile, axis, ahead);
        let ends = self.column.iter_mut().zip(&self.shadow.coordinates);
        ends.for_each(|(row, end)| *row = end.value);
        self.follow(tile, axis, behind);
        let slope = |a: &Row, b: &Row| {
            std::array::from_fn(|lane| (a.0[lane] - b.0[lane]) / (ahead.0[lane] - behind.0[lane]))
        };
        let ends = self.column.iter_mut().zip(&self.shadow.coordinates);
        ends.for_each(|(row, end)| row.0 = slope(row, &end.value));
    }

    fn follow(&mut self, tile: &mut Tile, axis: usize, moved: Row) {
        let State { control, coordinates, .. } = &mut self.shadow;
        **control = *self.control;
        coordinates.iter_mut().zip(&self.start).for_each(|(own, start)| own.value = *start);
        coordinates[axis].value = moved;
        tile.repeat(&mut self.shadow);
    }
}
