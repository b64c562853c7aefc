//! Retained state as a JSON object with a member for each field.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result};

/// Writes [`Logic::save`](crate::logic::Logic::save) and `restore` for the named fields, which then
/// survive a restart and a reload. Put it inside `impl Logic`: `retain!(hours, starts);`.
///
/// A field may be of any type that serde can write and read, such as a number, a `Duration` or one of
/// the [`blocks`](crate::blocks). Don't retain an [`Instant`](crate::Instant): its clock starts anew
/// at each boot.
///
/// A field that a later build adds starts as `new` made it. If one has gone or changed its type, the
/// state no longer fits, and none of it is taken.
#[macro_export]
macro_rules! retain {
    ($($field:ident),+ $(,)?) => {
        fn save(&self) -> Option<String> {
            let mut state = $crate::abi::Retained::default();
            $(state.put(stringify!($field), &self.$field)?;)+
            Some(state.into_text())
        }

        fn restore(&mut self, state: &str) -> $crate::Result<()> {
            let mut state = $crate::abi::Retained::parse(state)?;
            $(let $field = state.take(stringify!($field))?;)+
            state.refuse_the_rest()?;
            $(if let Some(saved) = $field {
                self.$field = saved;
            })+
            Ok(())
        }
    };
}

#[doc(hidden)]
#[derive(Default)]
pub struct Retained(serde_json::Map<String, serde_json::Value>);

impl Retained {
    pub fn put(&mut self, name: &str, field: &impl Serialize) -> Option<()> {
        let value = serde_json::to_value(field)
            .inspect_err(|error| log::error!("`{name}` can't be retained: {error}"));
        self.0.insert(name.into(), value.ok()?);
        Some(())
    }

    pub fn into_text(self) -> String {
        serde_json::Value::Object(self.0).to_string()
    }

    pub fn parse(text: &str) -> Result<Self> {
        serde_json::from_str(text)
            .map(Self)
            .map_err(|error| Error::invalid(format!("the state is in another form: {error}")))
    }

    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let field = self.0.remove(name).map(serde_json::from_value).transpose();
        field.map_err(|error| Error::invalid(format!("the saved `{name}` doesn't fit: {error}")))
    }

    pub fn refuse_the_rest(self) -> Result<()> {
        match self.0.keys().next() {
            Some(name) => Err(Error::invalid(format!("the plugin no longer retains `{name}`"))),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Result, logic::*};

    #[derive(Debug, Default, PartialEq)]
    struct Pump {
        starts: u32,
        state: String,
    }

    impl Logic for Pump {
        fn new(_: &mut Setup) -> Result<Self> {
            Ok(Self::default())
        }

        fn cycle(&mut self, _: &mut Cycle) -> Result<()> {
            Ok(())
        }

        retain!(starts, state);
    }

    #[test]
    fn a_field_that_an_older_build_lacked_keeps_its_first_value() {
        let mut pump = Pump { starts: 0, state: "new".into() };
        pump.restore(r#"{"starts":7}"#).unwrap();
        assert_eq!(pump.save().unwrap(), r#"{"starts":7,"state":"new"}"#);
    }

    #[test]
    fn state_that_does_not_fit_changes_nothing() {
        let cases = [
            (r#"{"starts":7,"state":1}"#, "`state`"),
            (r#"{"starts":7,"hours":1}"#, "`hours`"),
            ("7", "form"),
        ];
        for (state, cause) in cases {
            let mut pump = Pump::default();
            assert!(pump.restore(state).unwrap_err().message().contains(cause), "{state}");
            assert_eq!(pump, Pump::default());
        }
    }
}
