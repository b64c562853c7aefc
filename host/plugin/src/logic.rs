//! One instance of a logic plugin, called in the same way in this process and in a child.

use scanloop_sdk::{
    Instant, Sample, Timestamp,
    abi::{LogicFactory, LogicInfo, LogicInstance, ModuleRef},
    driver::Settings,
};
use serde::{Deserialize, Serialize};

use super::child::Child;
use crate::Launch;

/// What the host asks of an instance.
#[derive(Serialize, Deserialize)]
pub enum Call {
    /// Makes the instance.
    Open {
        /// The module's `params`.
        params: Settings,
        /// As in [`Launch::timezone`].
        timezone: String,
    },
    /// Tells it the names of each input's points.
    Bind(Vec<Vec<String>>),
    /// Runs one cycle.
    Cycle {
        /// The monotonic time.
        now: Instant,
        /// The wall time.
        time: Timestamp,
        /// The samples that have changed, each with its position among all bound points.
        inputs: Vec<(usize, Sample)>,
    },
    /// Asks for its state.
    Save,
    /// Gives it the state that it once saved.
    Restore(String),
}

/// What an instance answers to a [`Call`].
#[derive(Serialize, Deserialize)]
pub enum Answer {
    /// The plugin's name, and its declarations as JSON.
    Opened(String, String),
    /// The outputs that a cycle has set, each with its index.
    Outputs(Vec<(usize, Sample)>),
    /// Its state, if it keeps one.
    State(Option<String>),
    /// The call has no result.
    Done,
}

/// Why an instance has failed.
#[derive(Debug, Serialize, Deserialize)]
pub enum Fault {
    /// Its library can't be loaded.
    Loading(String),
    /// It has returned an error, panicked, hung or crashed.
    Running {
        /// What happened, worded to follow the module's name.
        message: String,
        /// The param that is at fault, if one is.
        key: Option<String>,
    },
}

impl Fault {
    /// A failure for which no param is to blame.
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

/// An instance of a logic plugin, in this process or in a child.
pub trait Instance: Send {
    /// Makes one call. After a fault the instance must be dropped.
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

/// The plugin's name and declarations. A child is asked for them, so that a crash does no harm.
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
pub(crate) struct Local {
    module: ModuleRef,
    instance: Option<LogicInstance>,
}

impl Local {
    pub(crate) fn new(module: ModuleRef) -> Self {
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
