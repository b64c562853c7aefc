//! A device's labels, with their dates.

use std::sync::Arc;

/// Each label with the time from which it holds, in the order in which they were given.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::history) struct Labels(Arc<[(i64, Arc<str>)]>);

impl Labels {
    /// The first label that is not empty holds for all the time before it too.
    pub(super) fn new<'a>(given: impl IntoIterator<Item = (i64, &'a str)>) -> Self {
        let mut labels = Vec::<(i64, Arc<str>)>::new();
        for (since, label) in given.into_iter().skip_while(|(_, label)| label.is_empty()) {
            match labels.last() {
                None => labels.push((i64::MIN, label.into())),
                Some((_, last)) if **last != *label => labels.push((since, label.into())),
                Some(_) => {}
            }
        }
        Self(labels.into())
    }

    pub(in crate::history) fn at(&self, time: i64) -> Arc<str> {
        let label = self.0.iter().rfind(|(since, _)| *since <= time);
        label.map(|(_, label)| label.clone()).unwrap_or_default()
    }

    /// The first time after `time` at which another label holds.
    pub(in crate::history) fn next_change(&self, time: i64) -> Option<i64> {
        let later = self.0.iter().map(|(since, _)| *since).filter(|since| *since > time);
        later.filter(|since| self.at(*since) != self.at(time)).min()
    }

    /// The same labels, with each change at another time.
    pub(in crate::history) fn moved(&self, to: impl Fn(i64) -> i64) -> Self {
        let moved = |(since, label): &(i64, Arc<str>)| match *since {
            i64::MIN | i64::MAX => (*since, label.clone()),
            since => (to(since), label.clone()),
        };
        Self(self.0.iter().map(moved).collect())
    }

    pub(in crate::history) fn are_ascii(&self) -> bool {
        self.0.iter().all(|(_, label)| label.is_ascii())
    }
}
