//! The crate's modules import in one direction.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may use only those before it.
#[rustfmt::skip]
const ORDER: &[&str] = &[
    "error", "real", "lanes", "math", "isa", "team", "watch", "partial_waves", "noise", "state", "walker",
    "histogram", "stepper", "request", "buffer", "batch", "schedule", "rows", "time_parallel", "kernel",
    "atom", "method", "jit", "molecule", "tape", "adaptive", "solver",
];

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

/// What a file of `module` takes from the crate's root, though it is not before it in [`ORDER`].
/// `root` is how `super` reaches the root from that file. Comments and unit tests may name anything.
fn forbidden(module: &str, root: &str, source: &str) -> Vec<String> {
    let rank = ORDER.iter().position(|known| *known == module);
    let allowed = &ORDER[..=rank.unwrap_or_else(|| panic!("give {module} a place in ORDER"))];
    let source = source.replace("\r\n", "\n");
    let code = source.split("#[cfg(test)]\nmod ").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let paths =
        lines.flat_map(|line| line.split("crate::").skip(1).chain(line.split(root).skip(1)));
    let heads = paths.map(|path| path.split([':', ';']).next().unwrap());
    heads.filter(|head| !allowed.contains(head)).map(String::from).collect()
}

#[test]
fn modules_use_only_those_before_them() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in files(src.clone()).iter().filter(|file| **file != src.join("lib.rs")) {
        let path = file.strip_prefix(&src).unwrap().with_extension("");
        let parts: Vec<_> = path.iter().filter(|part| *part != "mod").collect();
        let (module, root) = (parts[0].to_str().unwrap(), "super::".repeat(parts.len()));
        let found = forbidden(module, &root, &fs::read_to_string(file).unwrap());
        assert!(found.is_empty(), "{} may not use {found:?}", file.display());
    }
}

#[test]
fn every_way_back_is_noticed() {
    let found = |source| forbidden("schedule", "super::", source);
    assert!(found("use crate::lanes::Lanes;\n/// See [`crate::kernel`].").is_empty());
    assert_eq!(found("use crate::kernel::Kernel;"), ["kernel"]);
    assert_eq!(found("use super::rows;"), ["rows"]);
    assert_eq!(found("let kernel = crate::Kernel::new();"), ["Kernel"]);
    assert_eq!(found("use crate::{lanes, rows};"), ["{lanes, rows}"]);
}

#[test]
fn line_ends_do_not_matter() {
    let source = "use crate::rows;\n#[cfg(test)]\nmod tests {\n    use crate::kernel;\n}\n";
    for source in [source, &source.replace('\n', "\r\n")] {
        assert_eq!(forbidden("schedule", "super::", source), ["rows"]);
    }
}
