//! Runs a script, as a mapping or as a bulk script.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rhai::{Dynamic, EvalAltResult};

use super::{
    compile::compile,
    error::ScriptError,
    input::Input,
    log,
    results::{RequestedChange, to_requests, to_texts},
    sandbox::{ENGINE, MAX_STEPS},
};

/// Runs a mapping. `()` and empty text are no value, and a list gives one value for each element.
pub fn run_mapping(source: &str, input: &Input<'_>) -> Result<Vec<String>, ScriptError> {
    let returned = evaluate(source, input)?;
    to_texts(returned).map_err(ScriptError::from)
}

/// What a bulk script produced for one user.
pub struct BulkOutput {
    /// What the script asks to be done to the user.
    pub requests: Result<Vec<RequestedChange>, ScriptError>,
    /// The lines that the script logged, even if it then failed.
    pub logged: Vec<String>,
}

/// Runs a bulk script for one user.
pub fn run_bulk(source: &str, input: &Input<'_>) -> BulkOutput {
    let (requests, logged) = log::capture(|| {
        let returned = evaluate(source, input)?;
        to_requests(returned).map_err(ScriptError::from)
    });

    BulkOutput { requests, logged }
}

fn evaluate(source: &str, input: &Input<'_>) -> Result<Dynamic, ScriptError> {
    let ast = compile(source, input.kind())?;
    let mut scope = input.scope();

    // A panic inside Rhai must fail this one script, and not the worker that runs it.
    let run = AssertUnwindSafe(|| ENGINE.eval_ast_with_scope(&mut scope, &ast));
    let Ok(result) = catch_unwind(run) else {
        let message = "the script engine broke down on this script".to_owned();
        return Err(ScriptError::from(message));
    };

    result.map_err(|mut error| explain(&mut error))
}

fn explain(error: &mut EvalAltResult) -> ScriptError {
    // An error inside a function is wrapped in one for each call, and the innermost line is the
    // most useful. The outer position is taken out, or Rhai would add it to the message.
    let inner_line = error.unwrap_inner().position().line();
    let outer_line = error.take_position().line();

    let message = match error.unwrap_inner() {
        EvalAltResult::ErrorRuntime(thrown, _) => thrown.to_string(),
        EvalAltResult::ErrorTooManyOperations(_) => {
            format!("the script was stopped after {MAX_STEPS} steps")
        }
        EvalAltResult::ErrorTerminated(why, _) => format!("the script was stopped after {why}"),
        other => other.to_string(),
    };

    ScriptError {
        message: log::storable(&message),
        line: inner_line.or(outer_line),
    }
}
