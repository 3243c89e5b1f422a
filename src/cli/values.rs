//! `purge`.

use super::{
    Ending,
    output::{Output, say},
};
use crate::{
    Result,
    model::text::printable,
    ops::{Effect, Ops, Selection},
};

pub async fn purge(ops: &Ops, selection: &Selection, output: &Output) -> Result<Ending> {
    let results = ops.purge(selection).await?;
    for result in &results {
        match &result.kept_because {
            None => output.effects(&[Effect::new("purge", &result.label, "")])?,
            Some(why) => say(printable(&format!("kept: {}: {why}", result.label))),
        }
    }
    if results.is_empty() {
        say("there is no historic value");
    }
    Ok(Ending::clean_if(
        results.iter().all(|result| result.kept_because.is_none()),
    ))
}
