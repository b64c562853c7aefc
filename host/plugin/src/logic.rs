//! One instance of a logic plugin, called in the same way in this process and in a child.

use scanloop_sdk::{
    Instant, Sample, Timestamp,
    abi::{LogicFactory, LogicInfo, LogicInstance, ModuleRef},
    driver::Settings,
};
use serde::{Deserialize, Serialize};

use super::child::Child;
use crate::Launch;

#[derive(Serialize, Deserialize)]
pub enum Call {
    Open { params: Settings, timezone: String },
    Bind(Vec<Vec<String>>),
    Cycle { now: Instant, time: Timestamp, inputs: Vec<(usize, Sample)> },
    Save,
    Restore(String),
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    /// The plugin's name, and its declarations as JSON.
    Opened(String, String),
    Outputs(Vec<(usize, Sample)>),
    State(Option<String>),
    Done,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Fault {
    Loading(String),
    /// `key` is the param at fault.
    Running {
        message: String,
        key: Option<String>,
    },
}

impl Fault {
    pub fn running(message: impl Into<String>) -> Self {
        Self::Running { message: message.into(), key: None }
    }
}

impl From<scanloop_sdk::Error> for Fault {
    fn from(error: scanloop_sdk::Error) -> Self {
        Self::Running { message: error.to_string(), key: error.key().map(String::from) }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Loading(cause) => write!(f, "can't be loaded: {cause}"),
            Self::Running { message, .. } => f.write_str(message),
        }
    }
}

pub trait Instance: Send {
    fn call(&mut self, call: &Call) -> Result<Answer, Fault>;

    /// The id of its process, if it has one of its own.
    fn process(&self) -> Option<u32> {
        None
    }
}

/// A new instance for the module `name`. In virtual time none is isolated.
pub fn open(name: &str, launch: &Launch, is_virtual: bool) -> Result<Box<dyn Instance>, Fault> {
    let mut instance: Box<dyn Instance> = if launch.is_isolated && !is_virtual {
        Box::new(Child::start(name, launch)?)
    } else {
        Box::new(Local::new(launch.code.load().map_err(Fault::Loading)?.module))
    };
    instance.call(&opening(launch))?;
    Ok(instance)
}

/// The plugin's name and declarations. They are asked in a child, which may crash at no cost.
pub fn describe(launch: &Launch) -> Result<(String, LogicInfo), Fault> {
    let described =
        match Child::start(&launch.code.origin.to_string(), launch)?.call(&opening(launch))? {
            Answer::Opened(name, info) => serde_json::from_str(&info).ok().map(|info| (name, info)),
            _ => None,
        };
    described.ok_or(Fault::running("gave no declarations"))
}

fn opening(launch: &Launch) -> Call {
    Call::Open { params: launch.params.clone(), timezone: launch.timezone.clone() }
}

/// A plugin that is loaded in this process.
pub struct Local {
    module: ModuleRef,
    instance: Option<LogicInstance>,
}

impl Local {
    pub fn new(module: ModuleRef) -> Self {
        Self { module, instance: None }
    }
}

impl Instance for Local {
    fn call(&mut self, call: &Call) -> Result<Answer, Fault> {
        Ok(match (call, &mut self.instance) {
            (Call::Open { params, timezone }, _) => {
                let factory = LogicFactory::of(self.module);
                let factory = factory.ok_or(Fault::Loading("it is a driver, not logic".into()))?;
                let (instance, info) = factory.open_in(params, timezone)?;
                self.instance = Some(instance);
                let info = serde_json::to_string(&info).unwrap_or_default();
                Answer::Opened(self.module.identity().name.into(), info)
            }
            (_, None) => return Err(Fault::running("was never opened")),
            (Call::Bind(names), Some(logic)) => logic.bind(names).map(|()| Answer::Done)?,
            (Call::Cycle { now, time, inputs }, Some(logic)) => {
                inputs.iter().for_each(|(place, sample)| logic.input(*place, sample));
                Answer::Outputs(logic.cycle(*now, *time)?.collect())
            }
            (Call::Save, Some(logic)) => Answer::State(logic.save()?),
            (Call::Restore(state), Some(logic)) => logic.restore(state).map(|()| Answer::Done)?,
        })
    }
}
