//! What any plugin says of itself.

use scanloop_sdk::abi::{DriverFactory, LogicFactory};
use serde::{Deserialize, Serialize};

use crate::library::Loaded;

/// The two kinds of plugin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// It speaks a field bus's protocol.
    Driver,
    /// It runs in each cycle of the scan.
    Logic,
}

impl Kind {
    /// The word for it in messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Driver => "driver",
            Self::Logic => "logic",
        }
    }
}

/// What a plugin says of itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// The name by which a plant file asks for it.
    pub name: String,
    /// Driver or logic.
    pub kind: Kind,
    /// The plugin's own version.
    pub version: String,
    /// The version of the SDK that it was built with.
    pub sdk: String,
    /// Its purpose, in one line.
    pub about: String,
}

impl Description {
    pub(crate) fn of(Loaded { module, sdk_version }: Loaded) -> Result<Self, String> {
        let kind = match (DriverFactory::of(module), LogicFactory::of(module)) {
            (Some(_), _) => Kind::Driver,
            (None, Some(_)) => Kind::Logic,
            (None, None) => return Err("it is neither a driver nor logic".into()),
        };
        let identity = module.identity();
        Ok(Self {
            name: identity.name.into(),
            kind,
            version: identity.version.into(),
            sdk: sdk_version.into(),
            about: identity.about.into(),
        })
    }
}
