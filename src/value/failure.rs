//! Why an expression or an action failed, before anyone has given that a place.

/// A limit that stopped an expression. Unlike other failures, that says nothing about the
/// expression's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shortage {
    Text,
    Memory,
    /// The transaction has taken too long.
    Overtime,
    /// Another thread has asked for the end of the work.
    Interrupted,
}

/// Why an expression or an action failed at run time. Boxed so that results stay two words wide.
#[derive(Clone, Debug)]
pub(crate) struct Failure(Box<Cause>);

#[derive(Clone, Debug)]
struct Cause {
    message: String,
    shortage: Option<Shortage>,
    is_limit: bool,
}

impl Failure {
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Cause {
            message: message.into(),
            shortage: None,
            is_limit: false,
        }))
    }

    /// A limit of the workspace has been reached, which no rule may go on from.
    #[cold]
    pub fn at_limit(message: String) -> Self {
        let mut failure = Self::new(message);
        failure.0.is_limit = true;
        failure
    }

    #[cold]
    pub fn short_of(shortage: Shortage, message: String) -> Self {
        Self(Box::new(Cause {
            message,
            shortage: Some(shortage),
            is_limit: true,
        }))
    }

    pub fn shortage(&self) -> Option<Shortage> {
        self.0.shortage
    }

    pub fn is_limit(&self) -> bool {
        self.0.is_limit
    }

    pub fn into_message(self) -> String {
        self.0.message
    }
}

pub(crate) type Fallible<T> = Result<T, Failure>;

/// Returns a formatted [`Failure`].
macro_rules! fail {
    ($($format:tt)*) => { return Err($crate::value::Failure::new(format!($($format)*)).into()) };
}
pub(crate) use fail;
