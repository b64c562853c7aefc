//! Which requests read a device: the map's blocks, split where the device refuses them.

use std::time::Duration;

use scanloop_sdk::{Instant, Result};

use crate::{block::Block, link::Exception, map::Map, point::Point, replies::Answer};

/// What was refused is asked for again at the next poll, and then at intervals that double.
const FIRST_INTERVAL: Duration = Duration::from_secs(10);
const LONGEST_INTERVAL: Duration = Duration::from_secs(300);

type Read<'a> = &'a mut dyn FnMut(&Block) -> Result<Answer>;

#[derive(Default)]
pub(crate) struct Plan(Vec<Split>);

/// A block of the map that the device has refused.
#[derive(Clone)]
struct Split {
    whole: Block,
    parts: Vec<Part>,
    interval: Duration,
    ask_again_at: Instant,
}

#[derive(Clone)]
struct Part {
    block: Block,
    /// The values within it, in order. None is ever split, since it could change between two reads.
    values: Vec<Block>,
    refusal: Option<Exception>,
}

/// What a device has said to the requests of one poll.
pub(crate) struct Outcome {
    answers: Vec<(Block, Answer)>,
    /// For the next poll.
    pub plan: Plan,
    pub has_new_refusal: bool,
}

impl Plan {
    /// Reads all that the device gives of `map`. It changes nothing, so it can be started again.
    pub(crate) fn read(&self, map: &Map, now: Instant, read: Read<'_>) -> Result<Outcome> {
        let mut outcome =
            Outcome { answers: Vec::new(), plan: Self::default(), has_new_refusal: false };
        // A device that refuses everything is still asked something, to see that it is there.
        let is_all_refused = self.0.len() == map.blocks.len()
            && self.0.iter().flat_map(|split| &split.parts).all(|part| part.refusal.is_some());
        for (place, whole) in map.blocks.iter().enumerate() {
            let mut split = match self.0.iter().find(|split| split.whole == *whole) {
                Some(split) => split.clone(),
                None => match read(whole)? {
                    Ok(words) => {
                        outcome.answers.push((whole.clone(), Ok(words)));
                        continue;
                    }
                    Err(_) => {
                        outcome.has_new_refusal = true;
                        Split::new(map, whole, now)
                    }
                },
            };
            let most_probes = match now > split.ask_again_at {
                true => usize::MAX,
                false => usize::from(is_all_refused && place == 0),
            };
            for block in split.refused().take(most_probes) {
                if read(block)?.is_ok() {
                    return Self::default().read(map, now, read);
                }
            }
            if now > split.ask_again_at {
                split.interval = (2 * split.interval).clamp(FIRST_INTERVAL, LONGEST_INTERVAL);
                split.ask_again_at = now + split.interval;
            }
            for part in std::mem::take(&mut split.parts) {
                part.read(read, &mut split.parts, &mut outcome.answers)?;
            }
            outcome.plan.0.push(split);
        }
        Ok(outcome)
    }
}

impl Split {
    fn new(map: &Map, whole: &Block, now: Instant) -> Self {
        let all = map.points.iter().flat_map(Point::blocks).chain(map.fault.clone());
        let mut values = Vec::from_iter(all.filter(|value| whole.contains(value)));
        values.sort_by_key(|value| (value.addresses.start, value.addresses.end));
        values.dedup();
        let parts = vec![Part { block: whole.clone(), values, refusal: None }];
        Self { whole: whole.clone(), parts, interval: Duration::ZERO, ask_again_at: now }
    }

    /// The parts that are refused. If none is, the device refuses the block's length or a gap in it.
    fn refused(&self) -> impl Iterator<Item = &Block> {
        let parts = self.parts.iter().filter(|part| part.refusal.is_some()).map(|part| &part.block);
        let whole = parts.clone().next().is_none().then_some(&self.whole);
        parts.chain(whole)
    }
}

impl Part {
    /// Halves it for as long as it is refused, and adds what it ends up as to `parts`.
    fn read(
        self,
        read: Read<'_>,
        parts: &mut Vec<Self>,
        answers: &mut Vec<(Block, Answer)>,
    ) -> Result<()> {
        let answer = match self.refusal {
            Some(exception) => Err(exception),
            None => read(&self.block)?,
        };
        let refusal = answer.as_ref().err().copied();
        if refusal.is_some_and(|exception| exception != Exception::ILLEGAL_FUNCTION)
            && self.values.len() > 1
        {
            let (first, second) = self.values.split_at(self.values.len() / 2);
            Self::spanning(first).read(read, parts, answers)?;
            return Self::spanning(second).read(read, parts, answers);
        }
        answers.push((self.block.clone(), answer));
        parts.push(Self { refusal, ..self });
        Ok(())
    }

    fn spanning(values: &[Block]) -> Self {
        let mut block = values[0].clone();
        block.addresses.end = values.iter().map(|value| value.addresses.end).fold(0, usize::max);
        Self { block, values: values.into(), refusal: None }
    }
}

impl Outcome {
    /// The words of a value, or else why the device refuses them.
    pub(crate) fn fetch(&self, value: &Block) -> Result<&[u16], String> {
        let mut answers = self.answers.iter().filter(|(block, _)| block.contains(value));
        let words = answers
            .clone()
            .find_map(|(block, answer)| block.words_of(value, answer.as_ref().ok()?));
        words.ok_or_else(|| match answers.next() {
            Some((_, Err(exception))) => exception.explain_for(value),
            _ => "its registers were not read".into(),
        })
    }

    /// The first refusal, if the device has given nothing at all.
    pub(crate) fn total_refusal(&self) -> Option<String> {
        let (block, answer) = self.answers.first()?;
        let exception = answer.as_ref().err()?;
        self.answers.iter().all(|(_, answer)| answer.is_err()).then(|| exception.explain_for(block))
    }
}
