//! The injected faults, in words that a caretaker knows.

use std::cmp::Reverse;

use maud::{Markup, html};
use scanloop_sim::Fault;

use super::markup::{grouped, table};
use crate::{Outcome, episode::Episode, scenario::ControllerAction};

const BUS_OUTAGE: &str = "A cable was cut or unplugged, and all its devices were out for a while";
const MARKERS: &str = "A meter reported \"no value\" in place of its numbers";
const FLAG: &str = "A meter reported an error of its own, and went on counting";
const RESTART: &str = "A meter lost power and started again";
const REPLACEMENT: &str = "A meter was exchanged for another";
const ROLLOVER: &str = "A meter's counter ran full and started again from zero";

const EPISODES: &[(Episode, &str)] = &every_variant! { Episode:
    Death(0) => "A device stopped answering for a while",
    Restart(0) => RESTART,
    Replacement(0) => REPLACEMENT,
    Rollover(0) => ROLLOVER,
    Markers(0) => MARKERS,
    Flag(0) => FLAG,
    Load(0, 0) => "The consumption changed suddenly",
    Unplug(0) => BUS_OUTAGE,
    // With any other fault, it has that fault's name and words.
    Line(0, Fault::Dead) => BUS_OUTAGE,
    ClockJump { millis: 0 } => "The controller's clock jumped to a wrong time, and later back",
};

const CONTROLLER_ACTIONS: &[(ControllerAction, &str)] = &every_variant! { ControllerAction:
    Restart {} => "The controller was shut down and started again",
    PowerCut {} => "The controller lost power without warning",
    Reload {} => "The controller's settings were loaded again while it ran",
};

fn words_for_line_fault(fault: Fault) -> &'static str {
    match fault {
        Fault::Echo => "An adapter echoed the controller's own requests for a while",
        Fault::Stray => "Interference added a blip before and after a reply",
        Fault::Noise => "Interference followed a reply",
        Fault::Pieces => "A reply arrived in pieces",
        Fault::Cut => "A reply broke off halfway",
        Fault::Corrupt => "A reply was garbled on the cable",
        Fault::Late => "A reply came late",
        Fault::Slow => "All devices on a cable answered very slowly for a while",
        Fault::WrongAddress => "The wrong device answered",
        Fault::Collision => "Two devices answered at once",
        Fault::Junk => "A cable carried nothing but interference for a while",
        Fault::PickySelect => "Meters ignored one way of calling them for a while",
        Fault::Dead => "A request was lost on the way, and got no reply",
        Fault::Busy => "A device answered that it was busy",
        Fault::Pause => "Devices needed a rest between requests for a while",
        Fault::Refuse => "Devices refused to give one of their values for a while",
        Fault::Queue => "A network gateway held requests up, and mixed up late replies",
        Fault::Restart => RESTART,
        Fault::Replace => REPLACEMENT,
        Fault::Rollover => ROLLOVER,
        Fault::Unplug => "The connection to a cable dropped for a moment",
        Fault::Mute => "A network connection went silent without closing",
        Fault::Marker => MARKERS,
        Fault::Flag => FLAG,
        Fault::EarlierReply => "An old reply came in place of the new one",
    }
}

/// `name` is the one that an outcome counts it by.
fn words_for(name: &str) -> Option<&'static str> {
    let episodes = EPISODES.iter().map(|(episode, words)| (episode.name(), *words));
    let actions = CONTROLLER_ACTIONS.iter().map(|(action, words)| (action.name(), *words));
    let of_lines = Fault::ALL.map(|(fault, name)| (name, words_for_line_fault(fault)));
    let mut all = episodes.chain(actions).chain(of_lines);
    all.find(|(known, _)| *known == name).map(|(_, words)| words)
}

pub(super) fn section(outcome: &Outcome) -> Option<Markup> {
    let mut faults = Vec::from_iter(&outcome.faults);
    faults.sort_by_key(|(_, count)| Reverse(**count));
    let rows = html! {
        @for (name, count) in &faults {
            tr {
                th scope="row" { (words_for(name).unwrap_or(name)) }
                td.number { (grouped(**count)) }
                td.soft { (name) }
            }
        }
    };
    let headings = ["What happened", "Times", "Technical name"];
    let caption = "Each kind of fault, and how often it struck";
    (!faults.is_empty()).then(|| table(caption, &headings, &[1], &rows))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_that_a_fault_is_counted_by_has_words() {
        for (fault, name) in Fault::ALL {
            assert!(words_for(name).is_some(), "{name}");
            assert!(words_for(Episode::Line(3, fault).name()).is_some(), "{name}");
        }
        assert!(words_for("power cut").unwrap().contains("controller lost power"));
        assert!(words_for("meter restart").unwrap().contains("meter lost power"));
        assert_eq!(words_for("flood"), None);
    }
}
