//! The one Rhai engine, with its limits.

use std::sync::LazyLock;

use rhai::Engine;

use super::{bindings, budget, log};
use crate::model::schema::MAX_VALUE;

pub const MAX_STEPS: u64 = 200_000;

pub static ENGINE: LazyLock<Engine> = LazyLock::new(build_engine);

fn build_engine() -> Engine {
    let mut engine = Engine::new();

    // A script that names a variable it may not see is refused when it is compiled. `eval` would
    // get round that check.
    engine.set_strict_variables(true).disable_symbol("eval");

    engine
        .set_max_operations(MAX_STEPS)
        .set_max_call_levels(16)
        .set_max_expr_depths(64, 32)
        .set_max_string_size(MAX_VALUE)
        .set_max_array_size(10_000)
        .set_max_map_size(10_000)
        .set_max_variables(100)
        .set_max_functions(100)
        .on_progress(budget::reason_to_stop);

    // Rhai would write these to standard output, into a command's results or the console.
    engine
        .on_print(log::write)
        .on_debug(|text, _, _| log::write(text));

    bindings::register(&mut engine);
    engine
}
