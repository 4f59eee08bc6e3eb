//! The cores and the memory that this process may use.

use pyo3::prelude::*;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// By the process's affinity, and by the quota of its container or batch job.
#[pyfunction]
pub fn cores() -> PyResult<usize> {
    Ok(std::thread::available_parallelism()?.get())
}

/// The bytes of the machine, or those of the container or batch job if they are fewer.
#[pyfunction]
pub fn memory() -> u64 {
    let (mut system, own) = (System::new(), sysinfo::Pid::from_u32(std::process::id()));
    system.refresh_memory();
    let only = ProcessesToUpdate::Some(&[own]);
    system.refresh_processes_specifics(only, false, ProcessRefreshKind::nothing().without_tasks());
    let limits = [system.cgroup_limits(), system.process(own).and_then(|own| own.cgroup_limits())];
    limits.iter().flatten().fold(system.total_memory(), |least, own| least.min(own.total_memory))
}
