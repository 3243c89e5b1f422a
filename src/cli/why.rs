//! `why`: one user's roles, accounts and values, each with where it comes from or what is in its way.

use super::output::Output;
use crate::{
    Result,
    ops::{Finding, Ops, Standing, Topic},
};

pub async fn why(ops: &Ops, user: &str, output: &Output) -> Result<()> {
    let findings = ops.why(user).await?;
    if output.json {
        return output.json_lines(&findings);
    }
    let mut explained = Vec::new();
    for finding in &findings {
        let (indent, subject) = subject(finding);
        let state = match (finding.topic, finding.state) {
            (Topic::User, Standing::Present) => ": enabled",
            (Topic::User, _) => ": disabled",
            (_, Standing::Present) => "",
            (_, Standing::Missing) => "  MISSING",
            (_, Standing::Lingering) => "  LINGERING",
            (_, Standing::Inactive) => "  not in force",
            (_, Standing::Foreign) => "  not given by idtop, and left alone",
        };
        let is_explained = finding
            .obstacle
            .as_ref()
            .is_some_and(|obstacle| explained.contains(&obstacle));
        let state = match finding.topic {
            Topic::Value if finding.name.is_empty() && is_explained => continue,
            Topic::Value if finding.name.is_empty() => "  may lack values",
            Topic::Hold if finding.state == Standing::Missing => "  NOT APPLIED",
            _ => state,
        };
        let chains = if finding.chains.is_empty() {
            String::new()
        } else {
            format!("  ({})", finding.chains.join("; "))
        };
        output.line(&format!("{indent}{subject}{state}{chains}"))?;
        // What has been said once is not said again for each value that it holds up.
        if let Some(obstacle) = finding
            .obstacle
            .as_ref()
            .filter(|obstacle| !explained.contains(obstacle))
        {
            output.line(&format!("{indent}    because {obstacle}"))?;
            finding
                .mend
                .iter()
                .try_for_each(|mend| output.line(&format!("{indent}    to mend: {mend}")))?;
            explained.push(obstacle);
        }
    }
    if findings.len() == 1 {
        output.line("it has no role, and so no account")?;
    }
    Ok(())
}

fn subject(
    finding @ Finding {
        topic,
        resource,
        attribute,
        name,
        ..
    }: &Finding,
) -> (&'static str, String) {
    let resource = resource.as_deref().unwrap_or_default();
    let attribute = attribute.as_deref().unwrap_or_default();
    match topic {
        Topic::User => ("", format!("user {name}")),
        Topic::Hold if finding.state == Standing::Missing => ("", name.clone()),
        Topic::Hold => ("", format!("access of the {name}")),
        Topic::Assignment => ("", format!("holds {name}")),
        Topic::Account if name.is_empty() => ("", format!("account on {resource}")),
        Topic::Account => ("", format!("account {resource}/{name}")),
        Topic::Value if name.is_empty() => ("  ", attribute.to_owned()),
        Topic::Value => ("  ", format!("{attribute} = {name}")),
    }
}
