//! Macros for the tables of clause 8.

/// A number with named values. It is no enum, since a later release may assign more values.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident($repr:ty) { $($code:ident = $value:literal, $text:literal;)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name(pub $repr);

        impl $name {
            $(#[doc = $text] pub const $code: Self = Self($value);)+

            /// Every value that has a name.
            pub const KNOWN: &[Self] = &[$(Self::$code),+];

            /// What the value means, if it is assigned.
            pub fn phrase(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)+
                    _ => None,
                }
            }
        }
    };
}

/// The messages of one protocol: subtype, name, whether an ack may be asked, and required fields.
macro_rules! kinds {
    ($($kind:ident = $subtype:literal, $name:literal, ack: $ack:literal, requires: $required:expr;)+) => {
        /// Which message it is.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = $name] $kind,)+
        }

        impl Kind {
            /// Every message of the protocol, in the order of declaration.
            pub const ALL: &[Self] = &[$(Self::$kind),+];

            /// The name that the specification gives it.
            pub fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)+ }
            }

            /// The subtype, without the ack bit.
            pub fn subtype(self) -> u8 {
                match self { $(Self::$kind => $subtype,)+ }
            }

            /// Whether the message has a form that asks for an acknowledgement.
            pub fn may_ask_for_ack(self) -> bool {
                match self { $(Self::$kind => $ack,)+ }
            }

            pub(crate) fn required_fields(self) -> &'static [u8] {
                match self { $(Self::$kind => &$required,)+ }
            }

            /// The kind, and whether the ack bit is set.
            pub(crate) fn read(subtype: u8) -> Result<(Self, bool), crate::Skipped> {
                let ack = subtype & crate::framing::ACK_BIT != 0;
                Self::ALL
                    .iter()
                    .find(|kind| kind.write(ack) == Ok(subtype))
                    .map(|kind| (*kind, ack))
                    .ok_or(crate::Skipped::UnknownSubtype)
            }

            /// All five bits of the subtype.
            pub(crate) fn write(self, ack: bool) -> Result<u8, crate::EncodeError> {
                match (ack, self.may_ask_for_ack()) {
                    (false, _) => Ok(self.subtype()),
                    (true, true) => Ok(self.subtype() | crate::framing::ACK_BIT),
                    (true, false) => Err(crate::EncodeError::NoAckVariant),
                }
            }
        }
    };
}

pub(crate) use {codes, kinds};
