//! Reads the keys of one TOML table as the types that they should have.

use std::{cell::RefCell, fmt::Display, ops::RangeInclusive, time::Duration};

use jiff::{civil::DateTime, tz::TimeZone};
use scanloop_base::input::{Spoken, is_name, parse_duration, parse_fixed_time, suggest};
use scanloop_sdk::{Decimal, Value, ValueKind};
use toml_edit::{Item, Key, TableLike, Value as Toml};

use super::source::Source;

/// One table. A getter gives `None` for a key that is absent or wrong, and notes what is wrong.
pub struct Table<'a> {
    /// The file that it stands in.
    pub source: &'a Source<'a>,
    entries: Vec<(&'a Key, &'a Item)>,
    /// Where its header stands in the file.
    pub start: usize,
    asked_for: RefCell<Vec<String>>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(source: &'a Source<'a>, table: &'a dyn TableLike, start: usize) -> Self {
        let entries = table.iter().filter_map(|(key, _)| table.get_key_value(key)).collect();
        Self { source, entries, start, asked_for: RefCell::default() }
    }

    fn entry(&self, key: &str) -> Option<&(&'a Key, &'a Item)> {
        self.entries().find(|(name, _)| name.eq_ignore_ascii_case(key))
    }

    fn entries(&self) -> impl Iterator<Item = &(&'a Key, &'a Item)> {
        self.entries.iter().take_while(|_| !self.source.has_given_up())
    }

    /// Its keys, as they are written.
    pub fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.entries().map(|(key, _)| key.get())
    }

    /// The raw value. Asking for a key, in any way, makes it a known one.
    pub fn item(&self, key: &str) -> Option<&'a Item> {
        self.asked_for.borrow_mut().push(key.into());
        self.entry(key).map(|(_, item)| *item)
    }

    /// Whether it has `key`, in any letter case.
    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    /// Where `key` stands, or else the table.
    pub fn place(&self, key: &str) -> usize {
        self.entry(key).and_then(|(key, _)| key.span()).map_or(self.start, |span| span.start)
    }

    /// Notes a mistake on the line of `key`.
    pub fn mistake(&self, key: &str, message: impl Display) {
        self.source.mistake(self.place(key), message);
    }

    /// Notes a mistake on the line of `key`, and ends the check.
    pub(crate) fn give_up(&self, key: &str, message: impl Display) {
        self.source.give_up(self.place(key), message);
    }

    /// Notes an error as a mistake at `key`.
    pub fn checked<T>(&self, key: &str, result: Result<T, impl Display>) -> Option<T> {
        result.map_err(|message| self.mistake(key, message)).ok()
    }

    /// Notes each of these keys that is missing, with an example of its value.
    pub fn require(&self, keys: &[(&str, &str)]) {
        for (key, example) in keys.iter().filter(|(key, _)| !self.has(key)) {
            self.mistake(
                key,
                format!("`{key}` is missing here. Add a line such as {key} = {example}"),
            );
        }
    }

    /// Notes each key that nobody has asked for.
    pub fn refuse_the_rest(&self) {
        let known = self.asked_for.borrow();
        for (key, _) in self.entries() {
            let (name, place) = (key.get(), key.span().map_or(self.start, |span| span.start));
            if !known.iter().any(|asked| asked.eq_ignore_ascii_case(name)) {
                let hint = suggest(name, known.iter().map(String::as_str));
                self.source.mistake(place, format!("`{name}` is not known here.{hint}"));
            } else if place != self.place(name) {
                self.source.mistake(
                    place,
                    format!("`{name}` is given twice, in different letter case. Remove one"),
                );
            }
        }
    }

    fn get<T>(
        &self,
        key: &str,
        wanted: impl Display,
        read: impl FnOnce(&'a Item) -> Option<T>,
    ) -> Option<T> {
        let item = self.item(key)?;
        let found = item
            .as_value()
            .and(self.written(item))
            .filter(|written| written.len() < 60 && !written.contains('\n'));
        let wrong = || {
            format!(
                "`{key}` must be {wanted}{}",
                found.map_or(String::new(), |written| format!(", not {written}"))
            )
        };
        read(item).or_else(|| self.checked(key, Err(wrong())))
    }

    fn written(&self, item: &Item) -> Option<&'a str> {
        self.source.text.get(item.span()?)
    }

    /// Text in quotes.
    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.get(key, "text in quotes", Item::as_str)
    }

    /// Text, or a number as it is written.
    pub fn digits(&self, key: &str) -> Option<&'a str> {
        self.get(key, "text in quotes", |item| {
            item.as_str().or(self.written(item).filter(|_| item.is_integer()))
        })
    }

    /// One text, or a list of them.
    pub fn texts(&self, key: &str) -> Option<Vec<&'a str>> {
        self.get(key, "text in quotes, or a list of such", |item| match item.as_array() {
            Some(list) => list.iter().map(Toml::as_str).collect(),
            None => Some(vec![item.as_str()?]),
        })
    }

    /// The key `name`, if it is fit to be part of a point's name.
    pub fn name(&self) -> Option<&'a str> {
        let wanted = "a name in quotes, of up to 100 letters, digits, `_` and `-`";
        self.get("name", wanted, |item| item.as_str().filter(|name| is_name(name)))
    }

    /// The one of `choices` that is named, in any letter case.
    pub fn choice<'c>(
        &self,
        key: &str,
        choices: impl IntoIterator<Item = &'c str> + Clone,
    ) -> Option<&'c str> {
        let text = self.text(key)?;
        let found =
            choices.clone().into_iter().find(|choice| choice.eq_ignore_ascii_case(text.trim()));
        self.checked(
            key,
            found.ok_or_else(|| format!("there is no {key} `{text}`.{}", suggest(text, choices))),
        )
    }

    /// True or false.
    pub fn flag(&self, key: &str) -> Option<bool> {
        self.get(key, "true or false", Item::as_bool)
    }

    /// A whole number within `range`, with or without quotes.
    pub fn integer(&self, key: &str, range: RangeInclusive<u32>) -> Option<u32> {
        self.get(
            key,
            format_args!("a whole number from {} to {}", range.start(), range.end()),
            |item| {
                let number = item.as_integer().or_else(|| item.as_str()?.trim().parse().ok())?;
                u32::try_from(number).ok().filter(|number| range.contains(number))
            },
        )
    }

    /// An exact number, with or without quotes.
    pub fn number(&self, key: &str) -> Option<Decimal> {
        self.get(key, "a number such as 12.5", |item| {
            self.decimal(item).or_else(|| item.as_str()?.trim().parse().ok())
        })
    }

    /// From the digits as they are written, so that no float comes between.
    fn decimal(&self, item: &Item) -> Option<Decimal> {
        match item.as_value()? {
            Toml::Integer(number) => Some((*number.value()).into()),
            Toml::Float(number) => {
                self.written(item)?.parse().ok().or(Decimal::from_f64(*number.value()))
            }
            _ => None,
        }
    }

    /// A number, a bool or text.
    pub fn value(&self, key: &str) -> Option<Value> {
        self.get(key, "a number, true, false or text in quotes", |item| {
            let other = || item.as_bool().map(Value::from).or(item.as_str().map(Value::from));
            self.decimal(item).map(Value::from).or_else(other)
        })
    }

    /// One number, or a list of them.
    pub fn numbers(&self, key: &str) -> Option<Vec<Decimal>> {
        self.get(key, "a list of numbers such as [3, 7]", |item| match item.as_array() {
            Some(list) => list.iter().map(|entry| self.decimal(&entry.clone().into())).collect(),
            None => Some(vec![self.decimal(item)?]),
        })
    }

    /// A value of this kind.
    pub fn value_of(&self, key: &str, kind: ValueKind) -> Option<Value> {
        let value = self.value(key)?;
        self.checked(
            key,
            (value.kind() == kind).then_some(value).ok_or(format!("`{key}` must be {kind}")),
        )
    }

    /// A duration with its unit, within `range`.
    pub fn duration(&self, key: &str, range: RangeInclusive<Duration>) -> Option<Duration> {
        let text =
            self.get(key, "a duration with its unit in quotes, such as \"10s\"", Item::as_str)?;
        let duration = self.checked(key, parse_duration(text))?;
        let (shortest, longest) = (Spoken(*range.start()), Spoken(*range.end()));
        let outside = || format!("`{key}` must be from {shortest} to {longest}, not {text}");
        self.checked(key, range.contains(&duration).then_some(duration).ok_or_else(outside))
    }

    /// A day or a moment, as a TOML date or in quotes, as the clocks of `zone` show it.
    pub fn date(&self, key: &str, zone: &TimeZone) -> Option<DateTime> {
        let text = self.get(key, "a date such as 2026-01-31", |item| {
            item.as_str().or(self.written(item).filter(|_| item.is_datetime()))
        })?;
        self.checked(key, parse_fixed_time(text, zone))
    }

    /// A size with its unit, in bytes.
    pub fn size(&self, key: &str, range: RangeInclusive<u64>) -> Option<u64> {
        let (least, most) = (bytesize::ByteSize(*range.start()), bytesize::ByteSize(*range.end()));
        self.get(
            key,
            format_args!("a size from {least} to {most} in quotes, such as \"64MB\""),
            |item| {
                let text = item.as_str()?.trim();
                let size = text.parse::<bytesize::ByteSize>().ok()?.0;
                Some(size)
                    .filter(|size| text.ends_with(char::is_alphabetic) && range.contains(size))
            },
        )
    }

    /// An absent table reads as an empty one.
    pub fn table(&self, key: &str) -> Self {
        match self.get(
            key,
            format_args!("a table: [{key}] or {key} = {{ … }}"),
            Item::as_table_like,
        ) {
            Some(table) => Self::new(self.source, table, self.place(key)),
            None => Self {
                source: self.source,
                entries: Vec::new(),
                start: self.start,
                asked_for: RefCell::default(),
            },
        }
    }

    /// As [`Self::tables`], but it notes nothing.
    pub(crate) fn peek_tables(&self, key: &str) -> Vec<Self> {
        self.entry(key).and_then(|(_, item)| self.tables_in(item)).unwrap_or_default()
    }

    /// The tables that are written as `[[header]]`.
    pub fn tables(&self, header: &str) -> Vec<Self> {
        let key = header.rsplit('.').next().unwrap_or(header);
        let wanted = format_args!("written as [[{header}]], with two brackets");
        self.get(key, wanted, |item| self.tables_in(item)).unwrap_or_default()
    }

    fn tables_in(&self, item: &'a Item) -> Option<Vec<Self>> {
        let table = |table, span: Option<std::ops::Range<usize>>| {
            Self::new(self.source, table, span.map_or(self.start, |span| span.start))
        };
        match item {
            Item::ArrayOfTables(list) => {
                Some(list.iter().map(|each| table(each, each.span())).collect())
            }
            _ => {
                let list = item.as_array()?.iter();
                list.map(|each| Some(table(each.as_inline_table()?, each.span()))).collect()
            }
        }
    }
}
