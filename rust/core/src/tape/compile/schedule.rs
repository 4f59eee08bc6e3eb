//! Instruction scheduling that keeps few values alive, so that the registers stay in the cache.

use super::Step;

/// Orders the nodes depth first, with the operand that needs most registers first (Sethi–Ullman).
fn depth_first<'a>(outputs: &[usize], steps: &'a [Option<Step>]) -> Vec<(usize, &'a Step)> {
    let mut need = vec![0; steps.len()];
    for (node, step) in steps.iter().enumerate() {
        let Some(step) = step else { continue };
        let mut needs: Vec<usize> =
            step.reads.iter().map(|read| need[*read]).filter(|n| *n > 0).collect();
        needs.sort_unstable_by(|a, b| b.cmp(a));
        need[node] = needs.iter().enumerate().map(|(held, more)| held + more).max().unwrap_or(1);
    }
    let (mut order, mut seen) = (Vec::new(), vec![false; steps.len()]);
    let mut stack: Vec<_> = outputs.iter().rev().map(|node| (*node, false)).collect();
    while let Some((node, ready)) = stack.pop() {
        let Some(step) = &steps[node] else { continue };
        if ready {
            order.push((node, step));
        } else if !std::mem::replace(&mut seen[node], true) {
            stack.push((node, true));
            let first = stack.len();
            stack.extend(step.reads.iter().map(|read| (*read, false)));
            stack[first..].sort_by_key(|(read, _)| need[*read]);
        }
    }
    order
}

/// Orders the steps depth first, but runs one that frees a register as soon as it can.
pub(super) fn schedule<'a>(outputs: &[usize], steps: &'a [Option<Step>]) -> Vec<&'a Step> {
    let (order, mut readers) = (depth_first(outputs, steps), vec![Vec::new(); steps.len()]);
    let mut ordered = vec![false; steps.len()];
    for (node, step) in &order {
        step.reads.iter().for_each(|read| readers[*read].push(*node));
        ordered[*node] = true;
    }
    let mut unread: Vec<_> = readers.iter().map(Vec::len).collect();
    let (mut waiting, mut result) =
        (steps.iter().map(Option::is_some).collect::<Vec<_>>(), Vec::new());
    for (first, _) in order {
        let mut stack = vec![first];
        while let Some(node) = stack.pop() {
            let Some(step) = steps[node].as_ref().filter(|_| waiting[node]) else { continue };
            let frees = step.reads.iter().any(|read| unread[*read] <= 1);
            if step.reads.iter().any(|read| waiting[*read]) || node != first && !frees {
                continue;
            }
            result.push(step);
            step.results.iter().for_each(|made| waiting[*made] = false);
            for read in &step.reads {
                unread[*read] -= step.results.iter().filter(|made| ordered[**made]).count();
                if unread[*read] == 1 {
                    stack.extend(readers[*read].iter().filter(|reader| waiting[**reader]));
                }
            }
            step.results.iter().for_each(|made| stack.extend(&readers[*made]));
        }
    }
    result
}
