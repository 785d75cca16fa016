//! Prints a message, given as JSON, for people.

use std::io::{self, Write};

use serde_json::Value;

/// Values keep their JSON form, so text from the wire cannot reach the terminal as control codes.
pub(super) fn write(out: &mut dyn Write, message: &Value) -> io::Result<()> {
    write_heading(out, message)?;
    for field in message["fields"].as_array().into_iter().flatten() {
        let name = field["name"].as_str().unwrap_or_default();
        match (field["id"].as_u64(), &field["value"]) {
            (Some(id), value) => writeln!(out, "  {id:>3} {name}: {}", escaped(value))?,
            // The values of MONP and MCRK have no IDs, and their lists are too long for one line.
            (None, Value::Array(items)) if !items.is_empty() => {
                writeln!(out, "      {name}:")?;
                items.iter().try_for_each(|item| writeln!(out, "        {}", escaped(item)))?;
            }
            (None, value) => writeln!(out, "      {name}: {}", escaped(value))?,
        }
    }
    for id in message["skipped_fields"].as_array().into_iter().flatten() {
        writeln!(out, "  {:>3} skipped: unknown, broken or repeated", id.to_string())?;
    }
    Ok(())
}

fn write_heading(out: &mut dyn Write, message: &Value) -> io::Result<()> {
    let text = |key: &str| message[key].as_str().unwrap_or("none");
    if message["time"].is_string() {
        write!(out, "{} ", text("time"))?;
    }
    if message["from"].is_string() {
        write!(out, "{} > {} ", text("from"), text("to"))?;
    }
    let ssrc = if message["app"] == "MONP" { String::new() } else { format!(", SSRC {}", text("ssrc")) };
    let ack = if message["ack_required"] == true { ", ack required" } else { "" };
    let key = message["key_id"].as_str().map(|id| format!(", SRTCP key {id}")).unwrap_or_default();
    writeln!(out, "{} ({}{ssrc}{ack}{key})", text("message"), text("app"))
}

/// The value as JSON. That need escape only the control codes below the space, so this adds the others, the line
/// separators, and the codes that change the direction of text.
pub(super) fn escaped(value: &Value) -> String {
    let mut text = String::new();
    for it in value.to_string().chars() {
        if it.is_control() || matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            text.extend(["\\u", &format!("{:04x}", u32::from(it))]);
        } else {
            text.push(it);
        }
    }
    text
}
