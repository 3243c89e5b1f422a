//! An XML document as a small tree that remembers which of its elements have been looked at.
//!
//! Names are taken without their prefixes. There is no DTD, so no entity but XML's own five.

use std::cell::Cell;

use encoding_rs::Encoding;
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_predefined_entity,
    events::{BytesStart, Event},
};

use super::{Lines, Place};
use crate::Result;

pub const MAX_DEPTH: usize = 64;
pub const MAX_ELEMENTS: usize = 5_000_000;

#[derive(Debug)]
pub struct Element {
    pub name: String,
    pub place: Place,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
    taken: Cell<bool>,
}

/// What an XML declaration at the start of these bytes says that they are.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start.strip_prefix("<?xml")?.split("?>").next()?;
    let label = declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)?;
    Encoding::for_label_no_replacement(label.as_bytes())
        .filter(|encoding| encoding.is_ascii_compatible())
}

/// `UserType` of `c:UserType`.
pub fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

pub fn parse(file: &str, text: &str) -> Result<Element> {
    let lines = Lines::new(file, text);
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open = Vec::<Element>::new();
    let mut root = None;
    let mut count = 0;
    loop {
        let place = lines.place(reader.buffer_position() as usize);
        let event = reader
            .read_event()
            .map_err(|error| lines.place(reader.error_position() as usize).error(error))?;
        let content = match event {
            Event::Start(_) if root.is_some() => {
                return Err(place.error("a second top element; put them all under <objects>"));
            }
            Event::Start(_) if open.len() == MAX_DEPTH => {
                return Err(place.error(format!(
                    "elements are nested deeper than the limit of {MAX_DEPTH}"
                )));
            }
            Event::Start(_) if count == MAX_ELEMENTS => {
                return Err(place.error(format!(
                    "there are more than {MAX_ELEMENTS} elements; split the file"
                )));
            }
            Event::Start(start) => {
                count += 1;
                open.push(Element::of(&start, place)?);
                continue;
            }
            Event::End(_) => {
                match (open.pop(), open.last_mut()) {
                    (Some(done), Some(parent)) => parent.children.push(done),
                    (done, _) => root = done,
                }
                continue;
            }
            Event::Text(text) => text.into_inner().into_owned(),
            Event::CData(text) => text.into_inner().into_owned(),
            Event::GeneralRef(reference) => match reference
                .resolve_char_ref()
                .map_err(|error| place.error(error))?
            {
                Some(character) => character.into(),
                None => {
                    let name = reference.into_inner();
                    resolve_predefined_entity(&name)
                        .ok_or_else(|| {
                            place.error(format!("the entity &{name}; is not one of XML's own"))
                        })?
                        .to_owned()
                }
            },
            Event::DocType(_) => {
                return Err(place.error(
                    "a DOCTYPE is not allowed, so that no entity can read a file or grow without end",
                ));
            }
            Event::Eof => {
                return match (open.last(), root) {
                    (Some(unclosed), _) => Err(unclosed.place.error(format!(
                        "<{}> is never closed; is the file cut off?",
                        unclosed.name
                    ))),
                    (None, root) => root.ok_or_else(|| place.error("the file has no element")),
                };
            }
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => continue,
        };
        match open.last_mut() {
            Some(element) if !(element.text.is_empty() && content.trim_ascii().is_empty()) => {
                element.text.push_str(&content)
            }
            None if !content.trim().is_empty() => {
                return Err(place.error("there is text outside the top element"));
            }
            _ => {}
        }
    }
}

impl Element {
    fn of(start: &BytesStart<'_>, place: Place) -> Result<Self> {
        let mut attributes = Vec::new();
        for attribute in start.attributes() {
            let attribute = attribute.map_err(|error| place.error(error))?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| place.error(error))?;
            attributes.push((attribute.key.as_ref().to_owned(), value.into_owned()));
        }
        let name = local(start.name().as_ref()).to_owned();
        let taken = Cell::new(false);
        Ok(Self {
            name,
            place,
            attributes,
            text: String::new(),
            children: Vec::new(),
            taken,
        })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.trim())
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// The children, none of which counts as looked at yet.
    pub fn children(&self) -> &[Self] {
        &self.children
    }

    pub fn take(&self) -> &Self {
        self.taken.set(true);
        self
    }

    /// Counts it and all below it as looked at.
    pub fn take_all(&self) {
        self.take().children.iter().for_each(Self::take_all);
    }

    /// Takes the children of this name.
    pub fn each<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children
            .iter()
            .filter(move |child| child.name == name)
            .map(Self::take)
    }

    /// Takes the first child of this name.
    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children
            .iter()
            .find(|child| child.name == name)
            .map(Self::take)
    }

    pub fn text_of(&self, name: &str) -> Option<&str> {
        self.child(name).map(Self::text)
    }

    /// The topmost elements below this one that were never taken, each with its path from here.
    pub fn left_over(&self) -> Vec<(String, &Self)> {
        let below = |child| -> Vec<(String, &Self)> {
            let child: &Self = child;
            match child.taken.get() {
                false => vec![(child.name.clone(), child)],
                true => child
                    .left_over()
                    .into_iter()
                    .map(|(path, element)| (format!("{}/{path}", child.name), element))
                    .collect(),
            }
        };
        self.children.iter().flat_map(below).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_read_as_it_was_meant() {
        let root = parse("f", "<?xml version='1.0'?><!-- a -->\n<c:a k='1&amp;2'>\n<b> x &lt; &#233;<![CDATA[ <y> ]]></b><c><d/></c></c:a>").unwrap();
        assert_eq!(
            (root.name.as_str(), root.attribute("k"), root.text_of("b")),
            ("a", Some("1&2"), Some("x < é <y>"))
        );
        root.child("c");
        assert_eq!(
            root.left_over()
                .iter()
                .map(|(path, element)| (path.as_str(), element.place.line))
                .collect::<Vec<_>>(),
            [("c/d", 3)]
        );
    }

    #[test]
    fn what_is_broken_or_dangerous_is_refused_with_its_line() {
        for (text, expected) in [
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
        ] {
            let error = parse("f", text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
