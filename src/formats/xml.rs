//! An XML document as a small tree that remembers which of its elements have been read.
//!
//! Element names are taken without their prefixes. There is no DTD, so the only entities are XML's
//! own five.
//!
//! The tree is built here, and not by a crate such as `roxmltree`, for three things that such a
//! tree would not do. It marks the elements that were read, so that an import can report all the
//! others. It accepts a prefix that is never declared, as in a fragment copied out of a larger
//! file. And it stops at `MAX_DEPTH`, which keeps the recursive readers within the stack.

use std::cell::Cell;

use encoding_rs::Encoding;
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_predefined_entity,
    events::{BytesRef, BytesStart, Event},
};

use super::place::{LineIndex, Place};
use crate::Result;

const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: usize = 5_000_000;

/// The encoding that an XML declaration at the start of these bytes names.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start.strip_prefix("<?xml")?.split("?>").next()?;

    let (_, after_keyword) = declaration.split_once("encoding")?;
    let label = after_keyword.split(['"', '\'']).nth(1)?;

    // The declaration could be read as ASCII, so it is wrong if it names UTF-16, for example.
    Encoding::for_label_no_replacement(label.as_bytes())
        .filter(|encoding| encoding.is_ascii_compatible())
}

/// A name without its prefix: `UserType` for `c:UserType`.
pub fn local_name(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

/// Parses a document and returns its top element.
pub fn parse(file: &str, text: &str) -> Result<Element> {
    let lines = LineIndex::new(file, text);
    let mut tree = TreeBuilder::default();

    // With this setting, `<a/>` arrives as a start and an end, and never as `Event::Empty`.
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;

    loop {
        let place = lines.place(reader.buffer_position() as usize);
        let event = reader
            .read_event()
            .map_err(|error| lines.place(reader.error_position() as usize).error(error))?;

        match event {
            Event::Start(tag) => tree.open_element(&tag, place)?,
            Event::End(_) => tree.close_element(),
            Event::Text(text) => tree.add_text(&text.into_inner(), &place)?,
            Event::CData(text) => tree.add_text(&text.into_inner(), &place)?,
            Event::GeneralRef(reference) => {
                let text = resolve_reference(reference, &place)?;
                tree.add_text(&text, &place)?;
            }
            Event::DocType(_) => {
                let message = "a DOCTYPE is not allowed, so that no entity can read a file or \
                               grow without end";
                return Err(place.error(message));
            }
            Event::Eof => return tree.finish(&place),
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
    }
}

/// The text that a reference such as `&#233;` or `&lt;` stands for.
fn resolve_reference(reference: BytesRef<'_>, place: &Place) -> Result<String> {
    let character = reference
        .resolve_char_ref()
        .map_err(|error| place.error(error))?;
    if let Some(character) = character {
        return Ok(character.into());
    }

    let name = reference.into_inner();
    match resolve_predefined_entity(&name) {
        Some(text) => Ok(text.to_owned()),
        None => Err(place.error(format!("the entity &{name}; is not one of XML's own"))),
    }
}

#[derive(Default)]
struct TreeBuilder {
    /// The elements whose end tag is still to come, outermost first.
    open: Vec<Element>,
    /// The top element, once it is closed.
    root: Option<Element>,
    element_count: usize,
}

impl TreeBuilder {
    fn open_element(&mut self, tag: &BytesStart<'_>, place: Place) -> Result<()> {
        if self.root.is_some() {
            return Err(place.error("a second top element; put them all under <objects>"));
        }
        if self.open.len() == MAX_DEPTH {
            let message = format!("elements are nested deeper than the limit of {MAX_DEPTH}");
            return Err(place.error(message));
        }
        if self.element_count == MAX_ELEMENTS {
            let message = format!("there are more than {MAX_ELEMENTS} elements; split the file");
            return Err(place.error(message));
        }

        self.element_count += 1;
        self.open.push(Element::from_tag(tag, place)?);
        Ok(())
    }

    fn close_element(&mut self) {
        // The reader refuses an end tag that has no start tag, so there is always one to close.
        let Some(element) = self.open.pop() else {
            return;
        };

        match self.open.last_mut() {
            Some(parent) => parent.children.push(element),
            None => self.root = Some(element),
        }
    }

    fn add_text(&mut self, text: &str, place: &Place) -> Result<()> {
        let Some(element) = self.open.last_mut() else {
            if text.trim().is_empty() {
                return Ok(());
            }
            return Err(place.error("there is text outside the top element"));
        };

        // The indentation between child elements is not worth storing.
        let is_indentation = element.text.is_empty() && text.trim_ascii().is_empty();
        if !is_indentation {
            element.text.push_str(text);
        }

        Ok(())
    }

    fn finish(self, end_of_file: &Place) -> Result<Element> {
        if let Some(unclosed) = self.open.last() {
            let message = format!("<{}> is never closed; is the file cut off?", unclosed.name);
            return Err(unclosed.place.error(message));
        }

        self.root
            .ok_or_else(|| end_of_file.error("the file has no element"))
    }
}

/// An element of the tree. The `read_` methods mark the children that they return as read.
#[derive(Debug)]
pub struct Element {
    pub name: String,
    pub place: Place,
    attributes: Vec<Attribute>,
    text: String,
    children: Vec<Element>,
    is_read: Cell<bool>,
}

#[derive(Debug)]
struct Attribute {
    /// Unlike an element's name, this keeps its prefix.
    name: String,
    value: String,
}

/// An element that nothing has read.
pub struct Unread<'a> {
    /// The names that lead to it, as in `activation/lockoutStatus`.
    pub path: String,
    pub place: &'a Place,
}

impl Element {
    fn from_tag(tag: &BytesStart<'_>, place: Place) -> Result<Self> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| place.error(error))?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| place.error(error))?;

            attributes.push(Attribute {
                name: attribute.key.as_ref().to_owned(),
                value: value.into_owned(),
            });
        }

        Ok(Self {
            name: local_name(tag.name().as_ref()).to_owned(),
            place,
            attributes,
            text: String::new(),
            children: Vec::new(),
            is_read: Cell::new(false),
        })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|attribute| attribute.name == name)
            .map(|attribute| attribute.value.trim())
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// All the children, without marking any of them as read.
    pub fn children(&self) -> &[Self] {
        &self.children
    }

    pub fn mark_read(&self) {
        self.is_read.set(true);
    }

    /// Marks this element and everything below it as read.
    pub fn mark_all_read(&self) {
        self.mark_read();
        for child in &self.children {
            child.mark_all_read();
        }
    }

    /// The children of this name. Each is marked as read when the iterator reaches it.
    pub fn read_children<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children
            .iter()
            .filter(move |child| child.name == name)
            .inspect(|child| child.mark_read())
    }

    /// The first child of this name.
    pub fn read_child(&self, name: &str) -> Option<&Self> {
        let child = self.children.iter().find(|child| child.name == name)?;
        child.mark_read();
        Some(child)
    }

    /// The text of the first child of this name.
    pub fn read_text(&self, name: &str) -> Option<&str> {
        self.read_child(name).map(Self::text)
    }

    /// Marks the first child of this name as read, because leaving it out loses nothing.
    pub fn ignore_child(&self, name: &str) {
        self.read_child(name);
    }

    /// The elements below this one that were never read. Their own children are not listed.
    pub fn unread(&self) -> Vec<Unread<'_>> {
        let mut unread = Vec::new();

        for child in &self.children {
            if !child.is_read.get() {
                unread.push(Unread {
                    path: child.name.clone(),
                    place: &child.place,
                });
                continue;
            }

            for descendant in child.unread() {
                unread.push(Unread {
                    path: format!("{}/{}", child.name, descendant.path),
                    place: descendant.place,
                });
            }
        }

        unread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_read_as_it_was_meant() {
        let document = "<?xml version='1.0'?><!-- a -->\n\
                        <c:a k='1&amp;2'>\n\
                        <b> x &lt; &#233;<![CDATA[ <y> ]]></b><c><d/></c></c:a>";
        let root = parse("f", document).unwrap();

        assert_eq!(root.name, "a");
        assert_eq!(root.attribute("k"), Some("1&2"));
        assert_eq!(root.read_text("b"), Some("x < é <y>"));

        root.read_child("c");
        let unread = root.unread();
        let paths_and_lines: Vec<_> = unread
            .iter()
            .map(|element| (element.path.as_str(), element.place.line))
            .collect();
        assert_eq!(paths_and_lines, [("c/d", 3)]);
    }

    #[test]
    fn what_is_broken_or_dangerous_is_refused_with_its_line() {
        let cases = [
            (
                "\n<!DOCTYPE a [<!ENTITY e SYSTEM 'secret.txt'>]><a>&e;</a>",
                "f:2: a DOCTYPE is not allowed",
            ),
            ("<a>\n&e;</a>", "f:2: the entity &e;"),
            ("<a>\n<b>", "f:2: <b> is never closed"),
            ("<a>\n</b>", "f:2: "),
            ("<a/>\n<b/>", "f:2: a second top element"),
            ("", "f:1: the file has no element"),
            (
                &"<a>".repeat(100_000),
                "f:1: elements are nested deeper than the limit of 64",
            ),
        ];

        for (text, expected) in cases {
            let error = parse("f", text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
