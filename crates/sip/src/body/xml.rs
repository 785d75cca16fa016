//! What the XML bodies have in common. Elements are matched by their local names, since clients omit namespaces.

use std::fmt::Display;

use roxmltree::{Document, Node, ParsingOptions};

use super::Parts;
use crate::message::Reply;

/// The parser recurses, so the limit on nodes also bounds its stack.
const MAX_NODES: u32 = 1024;
const MAX_DEPTH: usize = 32;

pub(super) const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// Reads the part of this kind, whose root has this name. Without such a part, returns `T`'s default. A DTD is refused,
/// and with it every entity.
pub(super) fn read<T: Default>(
    parts: &Parts,
    kind: &str,
    root: &str,
    reader: impl FnOnce(Node<'_, '_>) -> Result<T, Reply>,
) -> Result<T, Reply> {
    let Some(part) = parts.find(kind) else { return Ok(T::default()) };
    let bad = |problem: &dyn Display| {
        Reply::because(400, format_args!("the {root} body cannot be read: {problem:.120}"))
    };
    let text = str::from_utf8(&part.content).map_err(|_| bad(&"it is not UTF-8"))?;
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    let text = text.trim_start_matches(|it: char| it.is_whitespace() || it == '\u{feff}');
    let document = Document::parse_with_options(text, options).map_err(|error| bad(&error.to_string()))?;
    if document.descendants().any(|node| node.ancestors().nth(MAX_DEPTH).is_some()) {
        return Err(bad(&"it is nested too deeply"));
    }
    let element = Some(document.root_element()).filter(|it| it.tag_name().name() == root);
    reader(element.ok_or_else(|| bad(&"it has another root"))?)
}

/// The elements of this name below a node.
pub(super) fn all<'a, 'i>(node: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.descendants().skip(1).filter(move |it| it.tag_name().name() == name)
}

/// The text in an element, whatever elements wrap that text.
pub(super) fn text_of<'a>(node: Node<'a, '_>) -> Option<&'a str> {
    let texts = node.descendants().filter(Node::is_text).filter_map(|it| it.text());
    texts.map(str::trim).find(|it| !it.is_empty())
}

pub(super) fn text<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    all(node, name).find_map(text_of)
}

pub(super) fn flag(node: Node<'_, '_>, name: &str) -> Result<Option<bool>, Reply> {
    let read = |text: &str| match &*text.to_ascii_lowercase() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(Reply::because(400, format_args!("{name} must be true or false"))),
    };
    text(node, name).map(read).transpose()
}

/// Checks a URI or an ID that may be stored and passed on.
pub(super) fn identifier(text: &str) -> Result<String, Reply> {
    let is_sound = text.len() <= 255 && !text.contains(char::is_control);
    if is_sound {
        Ok(text.into())
    } else {
        Err(Reply::because(400, "an ID has at most 255 octets, on one line"))
    }
}

/// Escapes an element's text or an attribute's value.
pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
