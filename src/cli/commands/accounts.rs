//! The commands on a single account: `account`, `link` and `unlink`.

use crate::{
    Result,
    cli::{
        args::{Account, Link, Unlink},
        ending::Ending,
        output::say,
        report::show_change,
        session::Session,
    },
    model::text::printable,
    ops::Refresh,
};

pub async fn account(session: Session<'_>, args: Account) -> Result<Ending> {
    let Session { ops, output, stop } = session;
    let resource = &args.resource;
    let refresh = if args.refresh {
        Refresh::Requested
    } else {
        Refresh::AsConfigured
    };
    let reading = ops
        .read_account(resource, &args.name, refresh, stop)
        .await?;

    let shadow = &reading.shadow;
    let address = shadow.address.as_ref().unwrap_or(&shadow.account);
    let mut line = format!(
        "{address} on {resource}: {}, {}",
        shadow.state, shadow.situation
    );
    if let Some(owner) = &shadow.owner {
        line += &format!(" to {owner}");
    }
    let source = if reading.fresh {
        "read from the target"
    } else {
        "from the stored shadow"
    };
    output.json_or_line(&reading, &format!("{line}; {source}"))?;

    if !output.json {
        for (attribute, values) in shadow.attributes.iter().flatten() {
            for value in values {
                output.line(&format!("  {attribute}: {value}"))?;
            }
        }
    }

    if let Some(remark) = &reading.remark {
        say(format!("note: {}", printable(remark)));
    }
    Ok(Ending::clean_if(reading.fresh))
}

pub async fn link(session: Session<'_>, args: Link) -> Result<Ending> {
    let ops = session.ops;
    let done = ops.link(&args.resource, &args.account, &args.user).await?;
    show_change(session, done).await
}

pub async fn unlink(session: Session<'_>, args: Unlink) -> Result<Ending> {
    let done = session.ops.unlink(&args.resource, &args.account).await?;
    show_change(session, done).await
}
