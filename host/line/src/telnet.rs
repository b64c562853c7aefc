//! Telnet's framing (RFC 854 and 855): data, with commands in between that start with the byte 0xFF.

pub(crate) const IAC: u8 = 255;
pub(crate) const DONT: u8 = 254;
pub(crate) const DO: u8 = 253;
pub(crate) const WONT: u8 = 252;
pub(crate) const WILL: u8 = 251;
const SB: u8 = 250;
const SE: u8 = 240;

/// What we use has six bytes at most. The rest of a longer one is dropped.
const LONGEST_SUBNEGOTIATION: usize = 16;

#[derive(Debug, PartialEq)]
pub(crate) enum Item {
    Data(u8),
    /// [`WILL`], [`WONT`], [`DO`] or [`DONT`], and the option.
    Negotiation(u8, u8),
    /// The option, and its parameters.
    Subnegotiation(Vec<u8>),
}

#[derive(Default)]
pub(crate) struct Parser {
    is_after_iac: bool,
    verb: Option<u8>,
    subnegotiation: Option<Vec<u8>>,
}

impl Parser {
    pub(crate) fn feed(&mut self, byte: u8) -> Option<Item> {
        if let Some(verb) = self.verb.take() {
            return Some(Item::Negotiation(verb, byte));
        }
        match (std::mem::take(&mut self.is_after_iac), byte) {
            (false, IAC) => self.is_after_iac = true,
            (false, _) | (true, IAC) => match &mut self.subnegotiation {
                Some(bytes) => bytes.extend((bytes.len() < LONGEST_SUBNEGOTIATION).then_some(byte)),
                None => return Some(Item::Data(byte)),
            },
            (true, WILL..=DONT) => self.verb = Some(byte),
            (true, SB) => self.subnegotiation = Some(Vec::new()),
            (true, SE) => return self.subnegotiation.take().map(Item::Subnegotiation),
            (true, _) => {}
        }
        None
    }
}

/// Doubles each 0xFF.
pub(crate) fn escape(data: &[u8]) -> Vec<u8> {
    data.iter().flat_map(|byte| std::iter::repeat_n(*byte, 1 + usize::from(*byte == IAC))).collect()
}

pub(crate) fn subnegotiation(bytes: &[u8]) -> Vec<u8> {
    [&[IAC, SB], &escape(bytes)[..], &[IAC, SE]].concat()
}

/// Whether the first bytes of a connection negotiate options. A Modbus TCP reply from unit 255 may start
/// like one negotiation, but goes on with a zero.
pub(crate) fn is_greeting(bytes: &[u8]) -> bool {
    matches!(bytes, [IAC, WILL..=DONT, 1..=u8::MAX, ..] | [IAC, WILL..=DONT, 0, IAC, ..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_taken_out_of_the_data_and_a_doubled_0xff_is_one() {
        let bytes = [1, 255, 255, 255, 253, 44, 255, 241, 255, 250, 44, 107, 255, 255, 255, 240, 2];
        let mut parser = Parser::default();
        assert_eq!(
            Vec::from_iter(bytes.into_iter().filter_map(|byte| parser.feed(byte))),
            [
                Item::Data(1),
                Item::Data(255),
                Item::Negotiation(253, 44),
                Item::Subnegotiation(vec![44, 107, 255]),
                Item::Data(2)
            ]
        );
        assert_eq!(subnegotiation(&[44, 255]), [255, 250, 44, 255, 255, 255, 240]);
    }

    #[test]
    fn a_modbus_reply_is_no_greeting() {
        assert!(is_greeting(&[255, 251, 3]) && is_greeting(&[255, 253, 0, 255, 251, 1]));
        assert!(!is_greeting(&[255, 251, 0, 0, 0, 5, 255, 3]) && !is_greeting(&[255, 0xE5]));
    }
}
