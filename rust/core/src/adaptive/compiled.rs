//! A whole attempt at a step as machine code: the rule, the tape and any survey of the clocks.

use bytemuck::cast_slice_mut;

use super::rule::Attempt;
use super::state::State;
use super::survey::{ANY, Part, Survey, Vectors};
use crate::isa::Shape;
use crate::jit::{Compiled, Memory, Recording, WhenHot};
use crate::lanes::Lanes;
use crate::real::Precision;
use crate::tape::{Interpreted, Machine, Row};

/// The attempts of one program and its clocks, whatever fields their tapes are bound to.
#[derive(Default)]
pub(super) struct Code {
    plain: WhenHot<CompiledAttempt>,
    surveyed: WhenHot<CompiledAttempt>,
}

/// One thread's way to take attempts.
pub(super) struct Runner<'a> {
    pub code: &'a Code,
    pub machine: Machine,
}

impl Runner<'_> {
    pub fn run(&mut self, mut attempt: Attempt, mut survey: Option<&mut Survey>) {
        let isa = attempt.isa;
        let code = if survey.is_some() { &self.code.surveyed } else { &self.code.plain };
        let compile = || CompiledAttempt::new(&mut attempt, survey.as_deref_mut());
        if self.machine.may_compile
            && let Some(compiled) = code.get(isa, compile)
        {
            return compiled.run(attempt, survey, &mut self.machine.spills);
        }
        survey.iter_mut().for_each(|survey| survey.interpret(&attempt, Part::Begin));
        let (state, file) = (&mut *attempt.state, &mut *attempt.file);
        if 2 * attempt.lanes > isa.width(Shape::Wide, Precision::F64) {
            isa.run::<f64>(Shape::Wide, Attempt { state, file, ..attempt });
        } else {
            isa.run_narrow::<f64>(Attempt { state, file, ..attempt });
        }
        if let Some(survey) = survey {
            survey.interpret(&attempt, Part::Finish);
            survey.settled = false;
        }
    }
}

struct CompiledAttempt {
    code: Compiled,
    /// Each with the number of its tape among the clocks', unless that is the drift.
    pauses: Vec<(Option<usize>, Interpreted)>,
}

#[inline(always)]
fn memory<'a>(attempt: &'a mut Attempt, survey: Option<&'a mut Survey>) -> Memory<'a> {
    let State { control, coordinates, counters, integrals } = attempt.state;
    let [segments, slots, notes] = survey.map_or_else(Default::default, |survey| {
        [&mut survey.file.rows[..], &mut survey.slots, &mut survey.notes]
    });
    Memory {
        writable: [
            attempt.file,
            cast_slice_mut(std::slice::from_mut(&mut **control)),
            cast_slice_mut(coordinates),
            cast_slice_mut(integrals),
            counters,
            segments,
            slots,
            notes,
        ],
        readable: [attempt.noise.rows(attempt.phase), attempt.noise.bridge_normals(attempt.phase)],
    }
}

impl CompiledAttempt {
    /// Records an attempt, which changes no lane.
    #[cold]
    fn new(attempt: &mut Attempt, mut survey: Option<&mut Survey>) -> Option<Self> {
        let (isa, program) = (attempt.isa, attempt.program);
        let drift = program.drift.as_tape()?;
        let recording = Recording::new(&memory(attempt, survey.as_deref_mut()));
        let (first, mut pauses) = (Vectors(recording.zero(), 0..1), Vec::new());
        survey.iter_mut().for_each(|survey| survey.begin(first.clone(), attempt));
        attempt.take(recording.zero(), 1, |file, stages| {
            let found = drift.record(isa, &recording, file, stages);
            pauses.extend(found.into_iter().map(|pause| (None, pause)));
        });
        if let Some(survey) = survey {
            let clocks = survey.clocks;
            survey.finish(first, attempt, |tape, file, stages| {
                let number = clocks.tapes().position(|own| std::ptr::eq(own, tape));
                let found = tape.record(isa, &recording, file, stages);
                pauses.extend(found.into_iter().map(|pause| (number, pause)));
            });
            recording.discard(survey.file.rows.iter());
            // The code stops at one last pause if it has left a note.
            recording.guard(recording.zero().load(&survey.notes[ANY].0), 0.0);
            recording.pause([].into_iter(), [].into_iter());
        } else {
            recording.discard(attempt.file.iter());
        }
        // Of the tape's registers, only the point before the step is read afterwards.
        let (point, rest) = attempt.file.split_at(program.axes + 1);
        let slopes = attempt.state.coordinates.iter().map(|coordinate| &coordinate.slope);
        recording.discard(point.iter().chain(&rest[program.axes..]).chain(slopes));
        Some(Self { code: Compiled::new(isa, recording)?, pauses })
    }

    fn run(&self, mut attempt: Attempt, mut survey: Option<&mut Survey>, spills: &mut Vec<Row>) {
        let Attempt { isa, program, lanes, .. } = attempt;
        let mut stretch = 0;
        loop {
            let memory = memory(&mut attempt, survey.as_deref_mut());
            let stop = self.code.run(stretch, memory, spills, lanes);
            let Some(&(number, pause)) = self.pauses.get(stop) else {
                return survey.into_iter().for_each(|own| own.settled = stop > self.pauses.len());
            };
            let (tape, file) = match number.zip(survey.as_deref_mut()) {
                Some((number, own)) => (own.clocks.tapes().nth(number), &mut own.file.rows[..]),
                None => (program.drift.as_tape(), &mut *attempt.file),
            };
            tape.expect("a pause belongs to a tape").interpret(isa, pause, file, lanes);
            stretch = stop + 1;
        }
    }
}
