//! Compiling a graph of `pyatom._tape.Node`s.

use std::collections::BTreeMap;

use numpy::PyArray1;
use pyatom_core::tape::compile::{self, Node};
use pyo3::intern;
use pyo3::prelude::*;

use crate::array::Flat;
use crate::exception;

type Nodes<'py> = Vec<Bound<'py, PyAny>>;
/// The code, the ends of the stages, the outputs' registers, the constants, the tables and the angles.
type Assembly<'py> = (Flat<'py, u32>, Vec<usize>, Vec<u32>, Nodes<'py>, Nodes<'py>, Nodes<'py>);

fn index(node: &Bound<PyAny>) -> PyResult<usize> {
    node.getattr(intern!(node.py(), "index"))?.extract()
}

#[pyfunction]
pub fn assemble<'py>(
    py: Python<'py>,
    inputs: Nodes<'py>,
    stages: Vec<Nodes<'py>>,
) -> PyResult<Assembly<'py>> {
    let (mut found, mut stack) = (BTreeMap::new(), [inputs.clone(), stages.concat()].concat());
    while let Some(node) = stack.pop() {
        if let std::collections::btree_map::Entry::Vacant(entry) = found.entry(index(&node)?) {
            let args: Nodes = node.getattr(intern!(py, "args"))?.extract()?;
            stack.extend(args.iter().cloned());
            entry.insert((node, args));
        }
    }
    let mut place = vec![0; found.last_key_value().map_or(0, |(last, _)| last + 1)];
    found.keys().enumerate().for_each(|(own, index)| place[*index] = own);
    let places = |nodes: &Nodes| {
        nodes.iter().map(|node| Ok(place[index(node)?])).collect::<PyResult<Vec<_>>>()
    };
    let read = |(node, args): &(Bound<PyAny>, Nodes)| {
        Ok(Node { op: node.getattr(intern!(py, "op"))?.extract()?, args: places(args)? })
    };
    let nodes = found.values().map(read).collect::<PyResult<_>>()?;
    let stages = stages.iter().map(places).collect::<PyResult<Vec<_>>>()?;
    let built = compile::assemble(nodes, &places(&inputs)?, &stages).map_err(exception)?;

    let objects: Nodes = found.into_values().map(|(node, _)| node).collect();
    let [constants, tables, angles] = [built.constants, built.tables, built.angles]
        .map(|own| own.iter().map(|at| objects[*at].clone()).collect());
    let code = PyArray1::from_vec(py, built.code.into_flattened());
    Ok((code, built.stage_ends, built.outputs, constants, tables, angles))
}
