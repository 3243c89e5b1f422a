//! Editing a role in the operator's editor, with the effect shown before it is saved.

use std::io::Write;

use crate::{
    Error, Result,
    model::ids::Oid,
    ops::{self, Applied, Effect, Ops},
    tui::state::{
        change::{ChangeKind, Draft},
        dialog::Dialog,
        event::Event,
        proposal::Proposal,
        question::{Focus, Question},
    },
};

/// How many of the operations that would follow are listed.
const LISTED: usize = 200;

impl Draft {
    pub async fn of(ops: &Ops, role: Oid) -> Result<Self> {
        let original = ops.export_object(role).await?;
        Ok(Self {
            role,
            text: original.clone(),
            original,
        })
    }

    /// Hands the terminal to the editor until it ends.
    pub async fn edit(self) -> Result<Self> {
        let editing = tokio::task::spawn_blocking(move || {
            let file = self.file()?;
            let named = ["VISUAL", "EDITOR"]
                .into_iter()
                .find_map(|name| std::env::var(name).ok().filter(|name| !name.is_empty()));
            let editor = named.unwrap_or_else(|| "vi".into());
            // The variable may hold arguments, as for git. The file's name is never part of the shell's text.
            let status = std::process::Command::new("sh")
                .args(["-c", &format!("{editor} \"$1\""), "sh"])
                .arg(file.path())
                .status();
            if !status.is_ok_and(|status| status.success()) {
                return Err(Error::unavailable(format!(
                    "the editor ({editor}) failed, so nothing was saved; set $EDITOR"
                )));
            }
            Ok(Self {
                text: ops::read_text(file.path())?,
                ..self
            })
        });
        editing.await.map_err(Error::unavailable)?
    }

    /// The question that follows an edit. A draft with a mistake in it is kept for another go.
    pub async fn review(self, ops: &Ops) -> Event {
        if self.text == self.original {
            return Event::Finished(Ok("nothing was changed".into()));
        }
        match self.apply(ops, true).await {
            Ok(applied) if applied.effects.is_empty() => {
                Event::Finished(Ok("nothing was changed".into()))
            }
            Ok(Applied {
                effects, following, ..
            }) => {
                let line = |effect: &Effect| {
                    format!("{} {}: {}", effect.action, effect.object, effect.detail)
                };
                let summary = format!(
                    "{} would follow. Mend the role's definition file too.",
                    Effect::totals(&following)
                );
                let lines = [summary]
                    .into_iter()
                    .chain(
                        effects
                            .iter()
                            .chain(following.iter().take(LISTED))
                            .map(line),
                    )
                    .collect();
                let proposal = Proposal {
                    lines,
                    no_label: "Discard",
                    ..Proposal::of(ChangeKind::Save(self)).asking("Save the role", "", "Save")
                };
                Event::OpenDialog(Dialog::Question(Box::new(Question::new(proposal))))
            }
            Err(error) => self.refused(&error),
        }
    }

    pub async fn save(mut self, ops: &Ops) -> Event {
        let current = match ops.export_object(self.role).await {
            Ok(current) => current,
            Err(error) => return self.refused(&error),
        };
        if std::mem::replace(&mut self.original, current) != self.original {
            return self.refused(&Error::conflict(
                "somebody changed the role meanwhile; saving again overwrites that",
            ));
        }
        match self.apply(ops, false).await {
            Ok(_) => Event::Finished(Ok("the role is saved".into())),
            Err(error) => self.refused(&error),
        }
    }

    fn refused(self, error: &Error) -> Event {
        let lines = error.to_string().lines().map(str::to_owned).collect();
        let again = Proposal::of(ChangeKind::EditAgain(self)).asking(
            "The role was not saved. Edit it again",
            "",
            "Edit again",
        );
        let question = Question::new(Proposal {
            lines,
            no_label: "Discard",
            ..again
        });
        Event::OpenDialog(Dialog::Question(Box::new(Question {
            focus: Focus::Yes,
            ..question
        })))
    }

    async fn apply(&self, ops: &Ops, dry_run: bool) -> Result<Applied> {
        let file = self.file()?;
        let applied = ops
            .apply_as("edited in the console", &[file.path().to_owned()], dry_run)
            .await;
        let without_path = |error: Error| {
            Error::new(
                error.kind(),
                error
                    .to_string()
                    .replace(&format!("{}:", file.path().display()), "line "),
            )
        };
        applied.map_err(without_path)
    }

    fn file(&self) -> Result<tempfile::NamedTempFile> {
        let cannot = |error| Error::file("write to", &std::env::temp_dir(), error);
        let mut file = tempfile::Builder::new()
            .prefix("idtop-role-")
            .suffix(".toml")
            .tempfile()
            .map_err(cannot)?;
        file.write_all(self.text.as_bytes()).map_err(cannot)?;
        Ok(file)
    }
}
