//! The source keeps to the layers of docs/architecture.md, and has no import circle.

mod imports;

use std::collections::BTreeSet;

use imports::Modules;

/// Each module of `src/`, with the others that it may use. All may use `error`.
const LAYERS: &[(&str, &[&str])] = &[
    ("error", &["model"]),
    ("model", &[]),
    ("clock", &["model"]),
    ("query", &["model"]),
    ("script", &["model"]),
    ("formats", &["model", "query", "script"]),
    ("repo", &["model", "query"]),
    ("connector", &["model", "formats"]),
    ("engine", BELOW_ENGINE),
    ("ops", BELOW_OPS),
    ("repository", &["model", "clock", "ops"]),
    // The console reads its own key and theme files with the TOML reader of `formats`.
    ("tui", &["model", "clock", "formats", "ops"]),
    ("demo", &["model", "clock", "ops", "tui"]),
    ("cli", &["model", "clock", "ops", "tui", "demo"]),
];
const BELOW_ENGINE: &[&str] = &[
    "model",
    "clock",
    "query",
    "script",
    "formats",
    "repo",
    "connector",
];
const BELOW_OPS: &[&str] = &[
    "model",
    "clock",
    "query",
    "script",
    "formats",
    "repo",
    "connector",
    "engine",
];

/// Each folder of the engine may use only those before it.
const ENGINE_FOLDERS: &[&str] = &[
    "context",
    "values",
    "objects",
    "recompute",
    "provision",
    "inspect",
    "run",
    "activities",
    "service",
];

#[test]
fn each_layer_uses_only_what_it_may() {
    let modules = Modules::read();

    let mut breaches = Vec::new();
    for (path, module) in &modules.0 {
        if path.is_empty() {
            continue;
        }

        let layer = first_segment(path);
        let Some((_, allowed)) = LAYERS.iter().find(|(name, _)| *name == layer) else {
            panic!("{layer} is not in the table of layers");
        };

        for item in module.uses.iter().chain(module.re_exports.values()) {
            let used = first_segment(item);
            let is_layer = modules.0.contains_key(used);

            if is_layer && used != layer && used != "error" && !allowed.contains(&used) {
                breaches.push(format!("{path} uses {item}"));
            }
        }
    }

    assert!(breaches.is_empty(), "{breaches:#?}");
}

#[test]
fn each_folder_of_the_engine_uses_only_those_before_it() {
    let mut breaches = Vec::new();

    for (path, module) in &Modules::read().0 {
        let Some(own_rank) = engine_rank(path) else {
            continue;
        };

        for item in module.uses.iter().chain(module.re_exports.values()) {
            if engine_rank(item).is_some_and(|rank| rank > own_rank) {
                breaches.push(format!("{path} uses {item}"));
            }
        }
    }

    assert!(breaches.is_empty(), "{breaches:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let modules = Modules::read();

    let mut checked = BTreeSet::new();
    for path in modules.0.keys() {
        assert_no_circle(&modules, path, &mut Vec::new(), &mut checked);
    }

    assert!(checked.contains("engine::recompute::pipeline"));
}

/// Follows the imports depth first. `trail` holds the modules that led to this one.
fn assert_no_circle(
    modules: &Modules,
    path: &str,
    trail: &mut Vec<String>,
    checked: &mut BTreeSet<String>,
) {
    if let Some(start) = trail.iter().position(|earlier| earlier == path) {
        panic!(
            "an import circle: {} -> {path}",
            trail[start..].join(" -> ")
        );
    }
    if !checked.insert(path.to_owned()) {
        return;
    }

    trail.push(path.to_owned());
    for item in &modules.0[path].uses {
        let home = modules.home_of(item);

        if home != path {
            assert_no_circle(modules, &home, trail, checked);
        }
    }
    trail.pop();
}

fn first_segment(path: &str) -> &str {
    path.split("::").next().unwrap()
}

/// The place of the path's folder in `ENGINE_FOLDERS`. `None` outside the engine's folders.
fn engine_rank(path: &str) -> Option<usize> {
    let folder = first_segment(path.strip_prefix("engine::")?);
    let rank = ENGINE_FOLDERS.iter().position(|name| *name == folder);

    Some(rank.unwrap_or_else(|| panic!("{folder} is not in the list of the engine's folders")))
}
