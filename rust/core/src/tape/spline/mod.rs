//! Complex fields on uniform grids: quintic B-splines in space, and cubic Lagrange polynomials in time.
//!
//! A tape only names the values that it wants. The arrays are bound to it for each call.

mod axis;
mod basis;
mod evaluate;
mod frame;
mod line;
mod patches;
mod time;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use axis::{Axis, Ends};
pub use frame::Frame;

use super::Row;
use crate::error::{Result, require};
use crate::isa::Isa;
use evaluate::{Evaluate, Workspace};
use frame::Coefficients;
use time::Runs;

const MAX_AXES: usize = 3;
/// The coefficients along one axis on which a value depends.
const SUPPORT: usize = 6;
/// The frames on which a value depends.
const TIME_SUPPORT: usize = 4;

thread_local! {
    static IDLE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
}

/// Consecutive frames of a field, or the only frame of one that is constant in time.
#[derive(Clone, Debug)]
pub struct Field {
    frames: Vec<Arc<Frame>>,
    runs: Option<Runs>,
    /// Only its clones share this number.
    serial: u64,
}

impl Field {
    /// Refuses frames that differ in kind, and times that do not ascend.
    pub fn new(frames: Vec<Arc<Frame>>, times: Vec<f64>) -> Result<Self> {
        let enough = frames.len() == 1 || frames.len() >= TIME_SUPPORT;
        require(enough && times.len() == frames.len(), "a field has one frame, or four or more")?;
        require(frames.iter().all(|frame| frame.is_like(&frames[0])), "the frames differ in kind")?;
        require(times.is_sorted_by(|a, b| a < b), "the frames' times must ascend")?;
        static MADE: AtomicU64 = AtomicU64::new(0);
        Ok(Self { frames, runs: Runs::new(&times), serial: MADE.fetch_add(1, Ordering::Relaxed) })
    }

    pub(super) fn moves(&self) -> bool {
        self.runs.is_some()
    }
}

/// The real or imaginary part of a derivative of one component of a field.
#[derive(Clone, Copy, Debug)]
pub(super) struct Part {
    field: usize,
    component: usize,
    orders: [usize; MAX_AXES],
    imaginary: bool,
}

impl Part {
    /// From the lowest, the number's bits hold 1 for the imaginary part, then 2 for the order along
    /// each axis, 12 for the component and 4 for the field.
    pub fn decode(number: f64) -> Option<Self> {
        let bits = number as usize;
        let orders: [usize; MAX_AXES] = std::array::from_fn(|axis| bits >> (1 + 2 * axis) & 3);
        let sound = bits as f64 == number && bits < 1 << 23 && orders.iter().sum::<usize>() <= 2;
        let (field, component) = (bits >> 19, bits >> 7 & 0xfff);
        sound.then_some(Self { field, component, orders, imaginary: bits & 1 == 1 })
    }
}

/// A derivative, with the first of the two rows that take its real and imaginary parts.
#[derive(Clone, Copy, Debug)]
struct Output {
    orders: [usize; MAX_AXES],
    row: usize,
    /// The first stage of the tape that reads it.
    stage: usize,
}

/// What is wanted of one field: some derivatives of each of some components.
#[derive(Clone, Debug)]
struct Wanted {
    field: usize,
    components: Vec<(usize, Vec<Output>)>,
}

/// All that a tape wants at one time and place.
#[derive(Clone, Debug, Default)]
pub(super) struct Site(Vec<Wanted>);

/// The first item that passes a test, which is added if there is none.
fn entry<T>(items: &mut Vec<T>, test: impl Fn(&T) -> bool, new: T) -> &mut T {
    let place = items.iter().position(test).unwrap_or(items.len());
    if place == items.len() {
        items.push(new);
    }
    &mut items[place]
}

impl Site {
    /// Asks for a part, and returns the row that will hold it. `rows` counts those given out so far.
    pub fn want(&mut self, part: Part, stage: usize, rows: &mut usize) -> usize {
        let Part { field, component, orders, imaginary } = part;
        let new = Wanted { field, components: Vec::new() };
        let components = &mut entry(&mut self.0, |own| own.field == field, new).components;
        let outputs = &mut entry(components, |own| own.0 == component, (component, Vec::new())).1;
        let row =
            entry(outputs, |own| own.orders == orders, Output { orders, row: *rows, stage }).row;
        *rows = (*rows).max(row + 2);
        row + usize::from(imaginary)
    }

    /// The rows that it fills.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        let outputs = self.0.iter().flat_map(|wanted| &wanted.components).flat_map(|own| &own.1);
        outputs.flat_map(|output| [output.row, output.row + 1])
    }

    /// Whether the fields have every component and axis that is wanted.
    pub fn fits(&self, fields: &[Field]) -> bool {
        self.0.iter().all(|wanted| {
            fields.get(wanted.field).is_some_and(|field| {
                let Frame { axes, components, .. } = &*field.frames[0];
                let flat = |output: &Output| output.orders[axes.len()..].iter().all(|n| *n == 0);
                wanted.components.iter().all(|(c, all)| c < components && all.iter().all(flat))
            })
        })
    }

    /// Writes what so many stages want at a time and a point. With no field bound, it is NaN.
    #[inline(never)]
    pub fn evaluate(
        &self,
        isa: Isa,
        (fields, stages): (&[Field], usize),
        at: [&Row; 4],
        rows: &mut [Row],
        lanes: usize,
    ) {
        for wanted in &self.0 {
            let Some(field) = fields.get(wanted.field) else {
                return rows.fill(Row([f64::NAN; super::TILE]));
            };
            let mut own = IDLE.take().unwrap_or_else(Workspace::new);
            if field.moves() {
                own.patches.turn_to(field);
            }
            let task = Evaluate { field, workspace: &mut own, wanted, stages, at, rows, lanes };
            match field.frames[0].coefficients {
                Coefficients::Single(_) => isa.run_narrow::<f32>(task),
                Coefficients::Double(_) => isa.run_narrow::<f64>(task),
            }
            IDLE.set(Some(own));
        }
    }
}
