//! Kept places, turned into Arrow columns by a tape.

use arrow_array::RecordBatch;

use crate::batch::{Chunk, batch};
use crate::error::{Error, Result};
use crate::isa::Isa;
use crate::request::{Request, Rows};
use crate::tape::{TILE, Tape};
use crate::team::Team;

/// The rows that were asked for, with their columns found among a tape's outputs.
pub(super) struct Columns<'a> {
    rows: &'a Rows,
    tape: &'a Tape,
    registers: Vec<usize>,
}

impl<'a> Columns<'a> {
    pub fn new(rows: &'a Rows, tape: &'a Tape, names: &[String]) -> Result<Self> {
        let find = |name: &String| {
            let found = names.iter().zip(tape.outputs(0)).find(|(known, _)| *known == name);
            let missing = || Error::Invalid(format!("there is no column {name:?}"));
            found.map(|(_, register)| *register).ok_or_else(missing)
        };
        Ok(Self { rows, tape, registers: rows.columns.iter().map(find).collect::<Result<_>>()? })
    }

    /// Evaluates a trace, `[trajectory][row][slot]`, in the order of step and then trajectory.
    pub fn batch(
        &self,
        isa: Isa,
        request: &Request,
        dt: f64,
        trace: &[f64],
        team: &Team,
    ) -> RecordBatch {
        let (slots, rows) = (self.tape.inputs() - 1, request.row_count());
        let count = trace.len() / (slots * rows).max(1);
        batch((request, self.rows), count, dt, team, &|Chunk { first, times, mut columns }| {
            let mut file = self.tape.registers();
            for (start, times) in (0..).step_by(TILE).zip(times.chunks(TILE)) {
                file[0].0[..times.len()].copy_from_slice(times);
                for lane in 0..times.len() {
                    let index = first + start + lane;
                    let place = &trace[(index % count * rows + index / count) * slots..];
                    for (row, value) in file[1..=slots].iter_mut().zip(place) {
                        row.0[lane] = *value;
                    }
                }
                self.tape.run(isa, &mut file, 1, times.len());
                for (output, register) in columns.iter_mut().zip(&self.registers) {
                    let values = &file[*register].0[..times.len()];
                    output[start..start + times.len()].copy_from_slice(values);
                }
            }
        })
    }
}
