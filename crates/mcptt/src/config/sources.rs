//! Merges the file and the environment, and remembers where each key came from.

use std::collections::BTreeMap;

use anyhow::anyhow;
use mcptt_registry::model::in_plain_words;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::error::KeyError;
use super::settings::Document;

const PREFIX: &str = "MCPTT_";

/// The keys whose values are words from a list.
const WORDS: [&str; 8] = [
    "role",
    "sip.digest",
    "sip.profile",
    "sip.user_agents.profile",
    "log.format",
    "log.level",
    "policy.mode",
    "policy.on_inactivity",
];

/// The keys whose values are durations, besides the timers.
const DURATIONS: [&str; 3] = ["admin.shutdown_delay", "limits.media_delay", "limits.http_timeout"];

pub(super) struct Sources<'a> {
    file_name: &'a str,
    text: &'a str,
    merged: Table,
    /// The variable that set each key.
    variables: BTreeMap<String, String>,
    pub(super) warnings: Vec<String>,
}

impl<'a> Sources<'a> {
    pub(super) fn new(
        file_name: &'a str,
        text: &'a str,
        variables: Vec<(String, String)>,
    ) -> anyhow::Result<Self> {
        let merged = text.parse::<Table>().map_err(|error| {
            let line = line_at(text, error.span().map_or(0, |span| span.start));
            anyhow!("{file_name}, line {line}: {}", error.message())
        })?;
        let mut sources = Self { file_name, text, merged, variables: BTreeMap::new(), warnings: Vec::new() };
        // The file must be valid alone, or a variable could hide a mistake in it.
        sources.document().map_err(|error| sources.locate(&error))?;
        for (name, value) in variables {
            if let Some(key) = name.strip_prefix(PREFIX).map(|key| key.to_lowercase().replace("__", ".")) {
                sources.apply(key, name, value);
            }
        }
        Ok(sources)
    }

    pub(super) fn document(&self) -> Result<Document, KeyError> {
        read(self.merged.clone())
    }

    fn apply(&mut self, key: String, name: String, text: String) {
        let alone = |value| {
            let mut table = Table::new();
            insert(&mut table, &key, value);
            read(table)
        };
        // Kubernetes sets variables such as MCPTT_PORT for every service.
        let names_no_value = match alone(Table::new().into()) {
            Ok(_) => true,
            Err(error) => error.problem.starts_with("unknown field") || error.key != key,
        };
        if names_no_value {
            self.warnings.push(format!("{} is ignored: it names no configuration key", name.escape_debug()));
            return;
        }
        // A variable has no quotes to tell a number or a list from text, so the key's type decides.
        let fits = |value: &Value| alone(value.clone()).is_ok();
        let is_meant = |typed: &Value| fits(typed) || typed.is_array() && !fits(&text.as_str().into());
        let typed = text.parse::<Value>().ok().filter(is_meant);
        insert(&mut self.merged, &key, typed.unwrap_or(Value::String(text)));
        self.variables.insert(key, name);
    }

    /// Adds to an error the variable or the line that has set its key.
    pub(super) fn locate(&self, KeyError { key, problem }: &KeyError) -> anyhow::Error {
        let list = key.split('[').next().unwrap_or(key);
        match (self.variables.get(list), self.line_of(list)) {
            (Some(variable), _) => anyhow!("{variable}: {key}: {problem}"),
            (None, Some(line)) => anyhow!("{}, line {line}: {key}: {problem}", self.file_name),
            (None, None) => anyhow!("{key}: {problem}"),
        }
    }

    fn line_of(&self, key: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(self.text).ok()?.into_inner());
        let mut parts = key.split('.');
        let first = root.get(parts.next()?)?;
        let found = parts.try_fold(first, |table, part| table.get_ref().get(part))?;
        Some(line_at(self.text, found.span().start))
    }
}

/// Takes `" Both"` for `"both"`, `"cut-in"` for `"cut_in"` and `"4 S"` for `"4 s"`.
fn tidy(key: &str, value: &mut Value) -> Result<(), KeyError> {
    match value {
        Value::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            return Err(KeyError::new(key, "is not UTF-8; save the file as UTF-8"));
        }
        Value::String(text) if WORDS.contains(&key) => {
            *text = text.trim().to_lowercase().replace(['-', ' '], "_");
        }
        Value::String(text) if key.contains(".timers.") || DURATIONS.contains(&key) => {
            *text = text.trim().to_lowercase().replace(char::is_whitespace, " ");
        }
        Value::String(text) => *text = text.trim().into(),
        Value::Array(items) => items.iter_mut().try_for_each(|item| tidy(key, item))?,
        Value::Table(table) => {
            table.iter_mut().try_for_each(|(name, value)| tidy(&format!("{key}.{name}"), value))?;
        }
        _ => {}
    }
    Ok(())
}

fn read(mut table: Table) -> Result<Document, KeyError> {
    table.iter_mut().try_for_each(|(key, value)| tidy(key, value))?;
    serde_path_to_error::deserialize(table)
        .map_err(|error| KeyError::new(error.path().to_string(), in_plain_words(error.inner().message())))
}

fn insert(table: &mut Table, key: &str, value: Value) {
    match key.split_once('.') {
        None => drop(table.insert(key.into(), value)),
        Some((name, rest)) => {
            if let Value::Table(inner) = table.entry(name).or_insert_with(|| Table::new().into()) {
                insert(inner, rest, value);
            }
        }
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|octet| *octet == b'\n').count()
}
