//! A whole attempt at a step, the rule and the tape together, as machine code.

use bytemuck::cast_slice_mut;

use super::rule::Attempt;
use super::state::State;
use crate::jit::{Compiled, Memory, Recording, compiles};
use crate::tape::Interpreted;

pub(super) struct CompiledAttempt {
    code: Compiled,
    pauses: Vec<Interpreted>,
}

impl Attempt<'_> {
    fn memory(&mut self) -> Memory<'_> {
        let State { control, coordinates, counters, integrals } = self.state;
        let (normals, uniforms) = self.noise.of_attempt(self.phase);
        Memory {
            writable: [
                self.file,
                cast_slice_mut(std::slice::from_mut(&mut **control)),
                cast_slice_mut(coordinates),
                cast_slice_mut(integrals),
                counters,
            ],
            readable: [normals, std::slice::from_ref(uniforms)],
        }
    }
}

impl CompiledAttempt {
    /// Records an attempt, which changes no lane. The code serves every later attempt of its tile.
    pub fn new(mut attempt: Attempt) -> Option<Self> {
        let (isa, program) = (attempt.isa, attempt.program);
        let tape = program.drift.as_tape().filter(|_| compiles(isa))?;
        let (recording, mut pauses) = (Recording::new(&attempt.memory()), Vec::new());
        attempt.take(recording.zero(), 1, |file, stages| {
            pauses.extend(tape.record(isa, &recording, file, stages));
        });
        // Of the tape's registers, only the point before the step is read afterwards.
        let (point, rest) = attempt.file.split_at(program.axes + 1);
        let slopes = attempt.state.coordinates.iter().map(|coordinate| &coordinate.slope);
        recording.discard(point.iter().chain(&rest[program.axes..]).chain(slopes));
        Some(Self { code: Compiled::new(isa, recording)?, pauses })
    }

    pub fn run(&mut self, mut attempt: Attempt) {
        let (isa, tape, lanes) = (attempt.isa, attempt.program.drift.as_tape(), attempt.lanes);
        let tape = tape.expect("only a tape is compiled");
        for (stretch, pause) in self.pauses.iter().enumerate() {
            self.code.run(stretch, attempt.memory(), lanes);
            tape.interpret(isa, *pause, attempt.file, lanes);
        }
        self.code.run(self.pauses.len(), attempt.memory(), lanes);
    }
}
