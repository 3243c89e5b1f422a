//! Edits a role in the operator's editor. The steps are `read`, `edit`, `review` and `save`, so the
//! effect is shown before anything is stored.

use std::{io::Write, path::Path, process::Command};

use tempfile::NamedTempFile;

use crate::{
    Error, Result,
    model::ids::Oid,
    ops::{self, ApplyMode, ApplyReport, Effect, Ops},
    tui::{
        config::first_set_variable,
        state::{
            change::{ChangeKind, Draft},
            dialog::Dialog,
            event::Event,
            proposal::Proposal,
            question::{Focus, Question},
        },
    },
};

/// How many of the operations that would follow are listed.
const MAX_LISTED: usize = 200;

pub async fn read(ops: &Ops, role: Oid) -> Result<Draft> {
    let original = ops.export_object(role).await?;

    Ok(Draft {
        role,
        text: original.clone(),
        original,
    })
}

/// Runs the editor on the draft until it ends. The caller must have given the terminal back.
pub async fn edit(draft: Draft) -> Result<Draft> {
    let editing = tokio::task::spawn_blocking(move || {
        let file = temporary_file(&draft.text)?;
        run_editor(file.path())?;

        let text = ops::read_text(file.path())?;
        Ok(Draft { text, ..draft })
    });

    editing.await.map_err(Error::unavailable)?
}

fn run_editor(path: &Path) -> Result<()> {
    let editor = first_set_variable(&["VISUAL", "EDITOR"]).unwrap_or_else(|| "vi".into());

    // The variable may hold arguments, as it may for git, so a shell runs it. The path is passed as
    // `$1`, so that the shell never parses it.
    let status = Command::new("sh")
        .args(["-c", &format!("{editor} \"$1\""), "sh"])
        .arg(path)
        .status();

    match status {
        Ok(status) if status.success() => Ok(()),
        _ => Err(Error::unavailable(format!(
            "the editor ({editor}) failed, so nothing was saved; set $EDITOR"
        ))),
    }
}

/// Works out what saving the draft would do, and asks whether to save it.
pub async fn review(ops: &Ops, draft: Draft) -> Event {
    let unchanged = Event::Finished(Ok("nothing was changed".into()));
    if draft.text == draft.original {
        return unchanged;
    }

    let preview = match apply(ops, &draft, ApplyMode::DryRun).await {
        Ok(preview) => preview,
        Err(error) => return offer_to_edit_again(draft, &error),
    };
    if preview.effects.is_empty() {
        return unchanged;
    }

    let mut proposal = Proposal::new(ChangeKind::SaveRole(draft))
        .title("Save the role")
        .yes("Save")
        .no("Discard");
    proposal.lines = describe(&preview);

    ask(Question::new(proposal))
}

fn describe(preview: &ApplyReport) -> Vec<String> {
    let totals = Effect::describe_totals(&preview.following);
    let mut lines = vec![format!(
        "{totals} would follow. Mend the role's definition file too."
    )];

    let following = preview.following.iter().take(MAX_LISTED);
    for effect in preview.effects.iter().chain(following) {
        lines.push(format!(
            "{} {}: {}",
            effect.action, effect.object, effect.detail
        ));
    }

    lines
}

pub async fn save(ops: &Ops, mut draft: Draft) -> Event {
    let current = match ops.export_object(draft.role).await {
        Ok(current) => current,
        Err(error) => return offer_to_edit_again(draft, &error),
    };

    if current != draft.original {
        // The operator is warned once. With this as the original, the next save goes through.
        draft.original = current;
        let error =
            Error::conflict("somebody changed the role meanwhile; saving again overwrites that");
        return offer_to_edit_again(draft, &error);
    }

    match apply(ops, &draft, ApplyMode::Save).await {
        Ok(_) => Event::Finished(Ok("the role is saved".into())),
        Err(error) => offer_to_edit_again(draft, &error),
    }
}

fn offer_to_edit_again(draft: Draft, error: &Error) -> Event {
    let mut proposal = Proposal::new(ChangeKind::EditAgain(draft))
        .title("The role was not saved. Edit it again")
        .yes("Edit again")
        .no("Discard");
    proposal.lines = error.to_string().lines().map(str::to_owned).collect();

    // Here it is the No button that loses something: the operator's edit.
    let mut question = Question::new(proposal);
    question.focus = Focus::Yes;
    ask(question)
}

fn ask(question: Question) -> Event {
    Event::OpenDialog(Dialog::Question(Box::new(question)))
}

async fn apply(ops: &Ops, draft: &Draft, mode: ApplyMode) -> Result<ApplyReport> {
    let file = temporary_file(&draft.text)?;
    let paths = [file.path().to_owned()];

    let applied = ops.apply_as("edited in the console", &paths, mode).await;

    // The temporary file's path means nothing to the operator, so `PATH:3` becomes `line 3`.
    applied.map_err(|error| {
        let prefix = format!("{}:", file.path().display());
        Error::new(error.kind(), error.to_string().replace(&prefix, "line "))
    })
}

fn temporary_file(text: &str) -> Result<NamedTempFile> {
    let write_error = |error| Error::file("write to", &std::env::temp_dir(), error);

    let mut file = tempfile::Builder::new()
        .prefix("idtop-role-")
        .suffix(".toml")
        .tempfile()
        .map_err(write_error)?;
    file.write_all(text.as_bytes()).map_err(write_error)?;

    Ok(file)
}
