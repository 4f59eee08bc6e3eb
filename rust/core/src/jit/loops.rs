//! Cutting the code into loops over the vectors of a tile.
//!
//! A step is one long chain of dependent operations, and a processor looks only so far ahead. In a
//! short loop it overlaps several turns, but what passes from one loop to the next goes through
//! memory. Dynamic programming finds the cuts that a rough model of the processor likes best.

use std::ops::Range;

use super::record::{Address, Binary, Instruction};

/// The most instructions of a loop.
const LONGEST: usize = 96;
/// The model, fitted on a Zen 3: the instructions that can wait at once, and those done in a cycle.
const WINDOW: f64 = 128.0;
const ISSUED: f64 = 3.0;
/// The cycles for a value that outlives its loop, and for a turn itself.
const SPILL: f64 = 1.5;
const TURN: f64 = 2.0;

/// The cycles until an instruction's result is ready, and those for which it holds the divider.
fn timing(instruction: Instruction) -> (f64, f64) {
    use Binary::{Add, Div, Mul, Sub};
    match instruction {
        Instruction::Sqrt(_) => (20.0, 8.5),
        Instruction::Binary(Div, _) => (13.0, 4.5),
        Instruction::Fma(..) => (4.0, 0.0),
        Instruction::Binary(Add | Sub | Mul, _) => (3.0, 0.0),
        _ => (1.0, 0.0),
    }
}

/// The loops of each stretch. A value that has a home from the start takes no instruction.
pub(super) fn loops(
    code: &[Instruction],
    uses: &[Vec<usize>],
    homes: &[Option<Address>],
) -> Vec<Vec<Range<usize>>> {
    use Instruction::{Changed, Dropped, Pause};
    let (mut stretches, mut first, mut ready) = (Vec::new(), 0, vec![0.0; code.len()]);
    for stretch in code.split(|instruction| *instruction == Pause) {
        let works = |at: &usize| homes[*at].is_none() && !matches!(code[*at], Dropped | Changed(_));
        let work: Vec<_> = (first..first + stretch.len()).filter(works).collect();
        stretches.push(cut(code, uses, &work, &mut ready));
        first += stretch.len() + 1;
    }
    stretches
}

/// `ready` is zero for every value, before and after.
fn cut(
    code: &[Instruction],
    uses: &[Vec<usize>],
    work: &[usize],
    ready: &mut [f64],
) -> Vec<Range<usize>> {
    // For each count of instructions, their fewest cycles and where their last loop then begins.
    let mut best = vec![(f64::INFINITY, 0); work.len() + 1];
    best[0].0 = 0.0;
    for begin in 0..work.len() {
        let body = &work[begin..work.len().min(begin + LONGEST)];
        let (mut chain, mut divider, mut alive) = (0.0, 0.0, 0);
        for (count, &at) in (1..).zip(body) {
            let ((latency, divides), operands) = (timing(code[at]), code[at].operands());
            let mut start: f64 = 0.0;
            for (place, &operand) in operands.iter().enumerate() {
                let (made, last) = (ready[operand as usize], uses[operand as usize][0] == at);
                alive -= i32::from(made > 0.0 && last && !operands[..place].contains(&operand));
                start = start.max(made);
            }
            ready[at] = start + latency;
            alive += i32::from(!uses[at].is_empty());
            (chain, divider) = (ready[at].max(chain), divider + divides);
            let busy = (count as f64 / ISSUED).max(divider);
            let waiting = chain * count as f64 / WINDOW;
            let turn = (busy * busy + waiting * waiting).sqrt() + TURN;
            let cycles = best[begin].0 + turn + SPILL * f64::from(alive);
            if cycles < best[begin + count].0 {
                best[begin + count] = (cycles, begin);
            }
        }
        body.iter().for_each(|at| ready[*at] = 0.0);
    }
    let (mut ranges, mut end) = (Vec::new(), work.len());
    while end > 0 {
        ranges.push(work[best[end].1]..work[end - 1] + 1);
        end = best[end].1;
    }
    ranges.reverse();
    ranges
}
