//! `status`, in the convention of monitoring plugins: a verdict and figures in one line, details after it.

use serde_json::json;

use super::output::Output;
use crate::{
    Error, Result,
    model::{keywords, operation::OperationStatus::*, text::counted},
    ops::{Ops, Severity},
};

keywords! {
    /// In the order of the exit statuses.
    pub enum Health {
        Ok,
        Warning,
        Critical,
        Unknown,
    }
}

pub async fn status(ops: &Ops, engines_wanted: usize, output: &Output) -> Result<Health> {
    let overview = ops.overview().await?;
    let engines = overview.engines().count();
    let troubles = overview
        .attention
        .iter()
        .filter(|item| !item.is_only_idle());
    let mut items: Vec<_> = troubles
        .map(|item| (item.severity, item.headline.clone(), item.why.as_str()))
        .collect();
    if engines < engines_wanted {
        items.insert(
            0,
            (
                Severity::Critical,
                format!("{engines} of {} running", counted(engines_wanted, "engine")),
                "see `idtop get nodes`",
            ),
        );
    }
    let (health, summary) = match items.as_slice() {
        [] if engines == 0 => (Health::Ok, "nothing waits; no engine is running".to_owned()),
        [] => (
            Health::Ok,
            format!("all is well on {}", counted(engines, "engine")),
        ),
        [(severity, worst, _), rest @ ..] => {
            let more = if rest.is_empty() {
                String::new()
            } else {
                format!(", and {} more", rest.len())
            };
            (
                if *severity == Severity::Critical {
                    Health::Critical
                } else {
                    Health::Warning
                },
                format!("{worst}{more}"),
            )
        }
    };
    let figures = [
        ("engines", engines as i64),
        ("open", overview.all_open()),
        ("postponed", overview.open(None, &[Postponed])),
        ("failed", overview.open(None, &[Failed])),
        ("exceptions", overview.totals.exceptions),
        ("held_runs", overview.held.len() as i64),
    ];
    if output.json {
        let attention: Vec<_> = items
            .iter()
            .map(|(severity, what, why)| json!({ "severity": severity, "what": what, "why": why }))
            .collect();
        let mut line = json!({ "status": health, "summary": summary, "attention": attention });
        figures
            .iter()
            .for_each(|(name, count)| line[name] = json!(count));
        return output.json_lines(&[line]).map(|()| health);
    }
    let figures = figures
        .map(|(name, count)| format!("{name}={count}"))
        .join(" ");
    output.line(&format!("{} | {figures}", headline(health, &summary)))?;
    for (severity, what, why) in &items {
        output.line(&format!("{severity}: {what}: {why}").replace('|', "/"))?;
    }
    Ok(health)
}

/// A monitor shows standard output, so the reason goes there.
pub fn unknown(error: &Error, output: &Output) -> Health {
    let _ = output.either(
        &json!({ "status": Health::Unknown, "summary": error.to_string() }),
        &headline(Health::Unknown, &error.to_string()),
    );
    Health::Unknown
}

/// A bar would begin the figures.
fn headline(health: Health, summary: &str) -> String {
    format!(
        "{}: {}",
        health.to_string().to_uppercase(),
        summary.replace('|', "/")
    )
}
