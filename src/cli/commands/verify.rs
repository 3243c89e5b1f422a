//! `verify`: checks the invariants.

use crate::{
    Result,
    cli::{ending::Ending, output::say, session::Session},
    model::text::counted,
    ops::VerifyScope,
};

pub async fn verify(session: Session<'_>, read_targets: bool) -> Result<Ending> {
    let Session { ops, output, .. } = session;

    let scope = if read_targets {
        VerifyScope::WithTargets
    } else {
        VerifyScope::Repository
    };
    let violations = ops.verify(scope).await?;
    if violations.is_empty() {
        say("all invariants hold");
        return Ok(Ending::Clean);
    }

    for violation in &violations {
        let line = format!("{} (expected: {})", violation.object, violation.check);
        output.json_or_line(violation, &line)?;
    }

    let count = counted(violations.len(), "violation");
    say(format!(
        "{count}; `drain --full`, `recompute` and `reconcile` mend values and accounts"
    ));
    Ok(Ending::Troubled)
}
