//! The top level of a midPoint file, which hands each object to its reader and reports omissions.

use std::slice;

use super::{
    fields::{Notes, read_polystring},
    object::read_object,
    resource::read_resource,
    task::read_task,
};
use crate::{
    Result,
    formats::{
        definitions::{Definitions, ErrorList, Omission},
        xml::{self, Element, local_name},
    },
    model::object::Kind,
};

/// Where an object stands in its file.
#[derive(Clone, Copy)]
enum Position {
    TopElement,
    /// Under `<objects>`, as in an export of a whole repository.
    InList,
}

/// Adds what a document defines. A mistake in one object goes to `errors`, and the reading goes on.
pub fn read_document(
    file: &str,
    text: &str,
    definitions: &mut Definitions,
    errors: &mut ErrorList,
) -> Result<()> {
    let root = xml::parse(file, text)?;
    let (elements, position) = if root.name == "objects" {
        (root.children(), Position::InList)
    } else {
        (slice::from_ref(&root), Position::TopElement)
    };

    for element in elements {
        let kind = kind_of(element);
        let name = element.read_child("name").map(read_polystring);

        let mut notes = Notes::new();
        if let Err(error) = add_definition(element, &kind, position, definitions, &mut notes) {
            errors.push(error);
        }

        let label = format!("{kind} {}", name.unwrap_or_default());
        add_omissions(element, label.trim_end(), notes, definitions);
    }

    Ok(())
}

/// Gives `user` for both `<user>` and `<object xsi:type="c:UserType">`.
fn kind_of(element: &Element) -> String {
    if element.name == "object"
        && let Some(type_name) = element.attribute("xsi:type")
    {
        return local_name(type_name)
            .trim_end_matches("Type")
            .to_lowercase();
    }

    element.name.clone()
}

fn add_definition(
    element: &Element,
    kind: &str,
    position: Position,
    definitions: &mut Definitions,
    notes: &mut Notes,
) -> Result<()> {
    if kind == "task" {
        definitions.tasks.push(read_task(element, notes)?);
        return Ok(());
    }
    if kind == "resource" {
        let update = read_resource(element)?;
        definitions
            .consistency_updates
            .push(element.place.locate(update));
        return Ok(());
    }
    if let Ok(kind) = kind.parse::<Kind>() {
        definitions.objects.push(read_object(kind, element, notes)?);
        return Ok(());
    }

    // An export holds many kinds of object that idtop does not have, and they must not fail it.
    match position {
        Position::InList => {
            element.mark_all_read();
            notes.push(element.place.locate("all of it".into()));
            Ok(())
        }
        Position::TopElement => {
            let message = format!("<{kind}> is not a task, user, role, org, resource or objects");
            Err(element.place.error(message))
        }
    }
}

/// Reports the notes on an object and its unread elements, in the order of the file.
fn add_omissions(object: &Element, label: &str, mut notes: Notes, definitions: &mut Definitions) {
    for unread in object.unread() {
        notes.push(unread.place.locate(unread.path));
    }
    notes.sort_by_key(|note| note.place.line);

    for note in notes {
        definitions.omissions.push(Omission {
            place: note.place,
            object: label.to_owned(),
            detail: note.value,
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const ELEMENT_NAMES: &[&str] = &[
        "name",
        "activity",
        "work",
        "recomputation",
        "objects",
        "query",
        "filter",
        "and",
        "not",
        "equal",
        "ref",
        "exists",
        "path",
        "value",
        "text",
        "schedule",
        "cronLikePattern",
        "interval",
        "assignment",
        "targetRef",
        "activation",
        "validTo",
        "extension",
        "inducement",
        "consistency",
        "operationRetryPeriod",
        "handlerUri",
        "executeScript",
        "search",
        "action",
        "type",
        "user",
        "task",
    ];

    const ATTRIBUTES: &[&str] = &[
        "",
        " oid='x'",
        " id='-1'",
        " oid='00000000-0000-0000-0000-000000000001'",
    ];

    /// Elements that the readers know, nested at random, with awkward text in the leaves.
    fn any_tree() -> impl Strategy<Value = String> {
        let leaf = "(é|-1|0 0/é 9 . . 8|PT1S|&#0;|&|<|[a-z/ ]){0,3}";

        leaf.prop_recursive(6, 40, 4, |subtree| {
            let name = prop::sample::select(ELEMENT_NAMES);
            let attribute = prop::sample::select(ATTRIBUTES);
            let children = prop::collection::vec(subtree, 0..4);

            (name, attribute, children).prop_map(|(name, attribute, children)| {
                format!("<{name}{attribute}>{}</{name}>", children.concat())
            })
        })
    }

    fn read_all(text: &str) -> Result<()> {
        let mut errors = ErrorList::default();
        read_document("f", text, &mut Definitions::default(), &mut errors)?;
        errors.into_result()
    }

    proptest! {
        #![proptest_config(test_support::seeded_config(2_000))]

        #[test]
        fn any_document_is_read_or_refused_with_a_line(
            top in "task|user|role|org|resource|objects",
            body in prop::collection::vec(any_tree(), 0..4),
            cut in 0..4_000usize,
        ) {
            let whole = format!("<{top}><name>n</name>{}</{top}>", body.concat());
            let text: String = whole.chars().take(cut).collect();

            if let Err(error) = read_all(&text) {
                prop_assert!(error.to_string().starts_with("f:1: "), "{}", error);
            }
        }
    }
}
