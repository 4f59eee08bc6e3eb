//! From a graph of expressions to a tape: instruction selection, scheduling, and linear-scan
//! register allocation.

mod schedule;
mod select;

use std::collections::HashMap;

use super::op::{OPERATIONS, Op};
use crate::error::{Result, require};

/// A node of an expression graph. It comes after its arguments, which it names by their places.
#[derive(Clone, Debug)]
pub struct Node {
    /// "input", "constant", "table", "sin", "cos", or the name of an unfused instruction.
    pub op: String,
    pub args: Vec<usize>,
}

/// A tape whose constants and tables are still nodes.
#[derive(Debug, Default)]
pub struct Assembly {
    /// As in a [`super::Listing`].
    pub code: Vec<[u32; 6]>,
    pub stage_ends: Vec<usize>,
    /// The register of each output of each stage in turn.
    pub outputs: Vec<u32>,
    pub constants: Vec<usize>,
    pub tables: Vec<usize>,
    /// The nodes of which both the sine and the cosine are taken.
    pub angles: Vec<usize>,
}

/// An instruction on nodes.
#[derive(Clone, Debug, Default)]
struct Step {
    number: usize,
    results: Vec<usize>,
    operands: Vec<usize>,
    /// Of a block, each of which takes a row of code before the step's own.
    entries: Vec<usize>,
    /// The distinct operands that come from registers.
    reads: Vec<usize>,
}

/// Adds the cosine beside every sine and the sine beside every cosine, since one instruction gives
/// both. Returns the two for each angle.
fn pair_sines(nodes: &mut Vec<Node>) -> HashMap<usize, [usize; 2]> {
    let mut pairs = HashMap::<usize, [Option<usize>; 2]>::new();
    let mut angles = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        if let (Some(which), &[angle]) =
            (["sin", "cos"].iter().position(|op| node.op == *op), &node.args[..])
        {
            pairs.entry(angle).or_default()[which] = Some(index);
            angles.push(angle);
        }
    }
    for &angle in &angles {
        for (own, op) in pairs.entry(angle).or_default().iter_mut().zip(["sin", "cos"]) {
            own.get_or_insert_with(|| {
                nodes.push(Node { op: op.into(), args: vec![angle] });
                nodes.len() - 1
            });
        }
    }
    pairs.into_iter().map(|(angle, pair)| (angle, pair.map(Option::unwrap_or_default))).collect()
}

/// Gives each node a register, which is used again once its value is spent unless it is `kept`.
fn allocate(count: usize, inputs: &[usize], steps: &[Step], kept: &[usize]) -> Vec<u32> {
    let (mut last_read, mut registers) = (vec![None; count], vec![0; count]);
    for (index, step) in steps.iter().enumerate() {
        step.reads.iter().for_each(|read| last_read[*read] = Some(index));
    }
    inputs.iter().chain(kept).for_each(|node| last_read[*node] = Some(usize::MAX));
    inputs.iter().zip(0..).for_each(|(node, register)| registers[*node] = register);
    let (mut free, mut unused) = (Vec::new(), inputs.len() as u32..);
    for (index, step) in steps.iter().enumerate() {
        free.extend(
            step.reads.iter().filter(|n| last_read[**n] == Some(index)).map(|n| registers[*n]),
        );
        for result in &step.results {
            registers[*result] = free.pop().or_else(|| unused.next()).unwrap_or_default();
        }
        free.extend(
            step.results.iter().filter(|n| last_read[**n].is_none()).map(|n| registers[*n]),
        );
    }
    registers
}

/// Nodes, numbered in the order in which they are first met.
#[derive(Default)]
struct Pool(Vec<usize>, HashMap<usize, u32>);

impl Pool {
    fn number(&mut self, node: usize) -> u32 {
        *self.1.entry(node).or_insert_with(|| {
            self.0.push(node);
            self.0.len() as u32 - 1
        })
    }
}

/// Compiles each stage alone, so that later stages never change its bits.
pub fn assemble(mut nodes: Vec<Node>, inputs: &[usize], stages: &[Vec<usize>]) -> Result<Assembly> {
    let ordered =
        nodes.iter().enumerate().all(|(index, node)| node.args.iter().all(|arg| *arg < index));
    let outputs = stages.concat();
    let named = inputs.iter().chain(&outputs).all(|node| *node < nodes.len());
    require(ordered && named, "a node must come after its arguments")?;
    let pairs = pair_sines(&mut nodes);
    let (mut known, mut steps, mut assembly) =
        (vec![false; nodes.len()], Vec::new(), Assembly::default());
    inputs.iter().for_each(|input| known[*input] = true);
    for stage in stages {
        let chosen = select::select(&nodes, &pairs, stage, &known, &mut assembly.angles)?;
        steps.extend(schedule::schedule(stage, &chosen).into_iter().cloned());
        known.iter_mut().zip(&chosen).for_each(|(known, step)| *known |= step.is_some());
        assembly.stage_ends.push(steps.iter().map(|step: &Step| 1 + step.entries.len()).sum());
    }

    let registers = allocate(nodes.len(), inputs, &steps, &outputs);
    let (mut constants, mut tables) = (Pool::default(), Pool::default());
    for Step { number, results, operands, entries, .. } in &steps {
        let entry = |node: &usize| [Op::Entry as u32, 0, registers[*node], 0, 0, 0];
        assembly.code.extend(entries.iter().map(entry));
        let mut row = [*number as u32, registers[results[0]], 0, 0, 0, 0];
        let given = OPERATIONS[*number].1.bytes().zip(operands.iter().chain(&results[1..]));
        for (place, (kind, node)) in row[2..].iter_mut().zip(given) {
            *place = match kind {
                b'r' | b'w' => registers[*node],
                b'k' => constants.number(*node),
                _ => tables.number(*node),
            };
        }
        assembly.code.push(row);
    }
    assembly.outputs = outputs.iter().map(|output| registers[*output]).collect();
    (assembly.constants, assembly.tables) = (constants.0, tables.0);
    Ok(assembly)
}
