//! Instruction selection by maximal munch: each instruction fuses all that nothing else needs.

use std::collections::{HashMap, HashSet};

use super::{Node, Step};
use crate::error::{Error, Result};
use crate::tape::OPERATIONS;

/// An instruction's name and its operands.
type Choice<'a> = (&'a str, Vec<usize>);

struct Selector<'a> {
    nodes: &'a [Node],
    known: &'a [bool],
    /// By the stage's own nodes and outputs.
    uses: Vec<u32>,
}

impl<'a> Selector<'a> {
    fn new(nodes: &'a [Node], outputs: &[usize], known: &'a [bool]) -> Self {
        let mut uses = vec![0; nodes.len()];
        outputs.iter().for_each(|output| uses[*output] += 1);
        for (index, node) in nodes.iter().enumerate().rev() {
            if uses[index] > 0 && !known[index] {
                node.args.iter().for_each(|arg| uses[*arg] += 1);
            }
        }
        Self { nodes, known, uses }
    }

    fn is(&self, node: usize, op: &str) -> bool {
        self.nodes[node].op == op
    }

    fn args(&self, node: usize) -> &'a [usize] {
        &self.nodes[node].args
    }

    fn used_once(&self, node: usize) -> bool {
        self.uses[node] == 1 && !self.known[node]
    }

    fn constant(&self, node: usize) -> bool {
        self.is(node, "constant")
    }

    /// Whether it is a product of two variables that can be fused.
    fn product(&self, node: usize) -> bool {
        self.is(node, "mul") && self.used_once(node) && !self.constant(self.args(node)[0])
    }

    /// A constant factor is free inside a sum, so even a shared one is worth fusing.
    fn scaled(&self, node: usize) -> bool {
        let free = self.is(node, "mul") && self.constant(self.args(node)[0]) && !self.known[node];
        free && (self.used_once(node) || !self.product(self.args(node)[1]))
    }

    fn sum(&self, a: usize, b: usize) -> Choice<'a> {
        let orders = [(a, b), (b, a)];
        let by_addend = |q, [constant, variable]: [&'a str; 2]| {
            if self.constant(q) { constant } else { variable }
        };
        for (p, q) in orders {
            if self.scaled(p)
                && let &[factor, inner] = self.args(p)
                && self.product(inner)
            {
                return (
                    by_addend(q, ["scale_mul_shift", "scale_mul_add"]),
                    [&[factor], self.args(inner), &[q]].concat(),
                );
            }
        }
        if self.product(a) && self.product(b) {
            return ("dot", [self.args(a), self.args(b)].concat());
        }
        if self.scaled(a) && self.scaled(b) {
            return ("blend", [self.args(a), self.args(b)].concat());
        }
        for (p, q) in orders {
            if self.product(p) || self.scaled(p) {
                let names = if self.product(p) {
                    ["mul_shift", "mul_add"]
                } else {
                    ["affine", "scale_add"]
                };
                return (by_addend(q, names), [self.args(p), &[q]].concat());
            }
        }
        if self.constant(a) {
            return ("shift", vec![a, b]);
        }
        let plain = |n: &usize| !(self.constant(*n) || self.product(*n) || self.scaled(*n));
        for (p, q) in orders {
            if self.is(p, "add") && self.used_once(p) && self.args(p).iter().all(plain) {
                return ("add_add", [&[q], self.args(p)].concat());
            }
        }
        ("add", vec![a, b])
    }

    fn choose(&self, node: usize) -> Choice<'a> {
        let Node { op, args } = &self.nodes[node];
        let with = |first: &[usize], second: &[usize]| [first, second].concat();
        match (op.as_str(), &args[..]) {
            ("constant", _) => ("constant", vec![node]),
            ("add", &[a, b]) => self.sum(a, b),
            ("sub", &[a, b]) if self.product(a) && self.product(b) => {
                ("cross", with(self.args(a), self.args(b)))
            }
            ("sub", &[a, b]) if self.product(a) => ("mul_sub", with(self.args(a), &[b])),
            ("sub", &[a, b]) if self.product(b) => ("sub_mul", with(self.args(b), &[a])),
            ("mul", &[a, b]) if self.product(b) => {
                (if self.constant(a) { "scale_mul" } else { "mul_mul" }, with(&[a], self.args(b)))
            }
            ("mul", &[a, b]) if self.product(a) => ("mul_mul", with(&[b], self.args(a))),
            ("mul", &[a, _]) if self.constant(a) => ("scale", args.clone()),
            ("div", &[a, _]) if self.constant(a) => ("over", args.clone()),
            ("where", &[test, yes, no]) if self.is(test, "lt") && self.used_once(test) => {
                ("pick", with(self.args(test), &[yes, no]))
            }
            ("sin" | "cos", [_]) => ("sincos", args.clone()),
            ("factorise", [width, ..]) => ("factorise", vec![*width]),
            ("molecule", [sequel, table, ..]) => ("molecule", vec![*sequel, *table]),
            (name, _) => (name, args.clone()),
        }
    }
}

/// The step that makes each node that the outputs need, apart from the known nodes.
pub(super) fn select(
    nodes: &[Node],
    sines: &HashMap<usize, [usize; 2]>,
    outputs: &[usize],
    known: &[bool],
    angles: &mut Vec<usize>,
) -> Result<Vec<Option<Step>>> {
    let (selector, mut stack) = (Selector::new(nodes, outputs, known), outputs.to_vec());
    let mut steps = vec![None; nodes.len()];
    while let Some(node) = stack.pop() {
        if steps[node].is_some() || known[node] {
            continue;
        }
        let (name, operands) = selector.choose(node);
        let number = OPERATIONS.iter().position(|(own, _)| *own == name).ok_or_else(|| {
            Error::Invalid(
                "an output depends on a variable that is not among the tape's inputs".into(),
            )
        })?;
        let mut step = Step { number, results: vec![node], ..Step::default() };
        if name == "sincos" {
            step.results = sines[&operands[0]].to_vec();
            angles.push(operands[0]);
        }
        for (operand, kind) in operands.iter().zip(OPERATIONS[number].1.bytes()) {
            if kind == b'r' && !step.reads.contains(operand) {
                step.reads.push(*operand);
            }
        }
        if matches!(name, "factorise" | "molecule") {
            step.entries = nodes[node].args[operands.len()..].to_vec();
            let mut seen = HashSet::new();
            step.reads = step.entries.iter().copied().filter(|own| seen.insert(*own)).collect();
        }
        step.operands = operands;
        stack.extend(&step.reads);
        step.results.iter().for_each(|result| steps[*result] = Some(step.clone()));
    }
    Ok(steps)
}
