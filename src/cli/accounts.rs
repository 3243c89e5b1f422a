//! `test` and `account`.

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::{
    Ending,
    output::{Output, say},
};
use crate::{Result, model::text::printable, ops::Ops};

pub async fn test(ops: &Ops, resource: &str, output: &Output) -> Result<Ending> {
    let steps = ops.test(resource).await?;
    for step in &steps {
        let error = step.fault.as_ref().map(|fault| fault.message.as_str());
        let verdict = error.map_or("ok".to_owned(), |error| format!("FAILED: {error}"));
        output.either(
            &json!({ "step": step.check, "ok": error.is_none(), "error": error }),
            &format!("{:<11}{verdict}", step.check),
        )?;
    }
    Ok(Ending::clean_if(
        steps.iter().all(|step| step.fault.is_none()),
    ))
}

pub async fn account(
    ops: &Ops,
    resource: &str,
    name: &str,
    refresh: bool,
    output: &Output,
    stop: &CancellationToken,
) -> Result<Ending> {
    let reading = ops.account(resource, name, refresh, stop).await?;
    let shadow = &reading.shadow;
    let owner = shadow
        .owner
        .as_ref()
        .map(|owner| format!(" to {owner}"))
        .unwrap_or_default();
    let source = if reading.fresh {
        "read from the target"
    } else {
        "from the stored shadow"
    };
    let address = shadow.address.as_ref().unwrap_or(&shadow.account);
    output.either(
        &reading,
        &format!(
            "{address} on {resource}: {}, {}{owner}; {source}",
            shadow.state, shadow.situation
        ),
    )?;
    for (attribute, values) in shadow.attributes.iter().flatten().filter(|_| !output.json) {
        values
            .iter()
            .try_for_each(|value| output.line(&format!("  {attribute}: {value}")))?;
    }
    reading
        .remark
        .as_ref()
        .inspect(|remark| say(format!("note: {}", printable(remark))));
    Ok(Ending::clean_if(reading.fresh))
}
