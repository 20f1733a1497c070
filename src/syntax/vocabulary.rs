//! The language's heads, reserved keys and operators.

macro_rules! keywords {
    ($($name:ident)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Keyword { $($name),* }

        impl Keyword {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn spelling(self) -> &'static str {
                match self { $(Self::$name => stringify!($name)),* }
            }

            #[inline]
            pub fn parse(word: &str) -> Option<Self> {
                match word {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => Self::ALL
                        .iter()
                        .copied()
                        .find(|keyword| keyword.spelling().eq_ignore_ascii_case(word)),
                }
            }
        }
    };
}

keywords! {
    Vertex Edge Metavertex Metagraph Metaedge Element Attribute
    Agent FunctionAgent Rules Rule Condition Action StartCondition Script OrderBy Desc
    In Test Eval Each Not Exists Forall Or And Count Sum Min Max Avg Collect State Quote
    Add Set Unset Remove Include Exclude ForEach Print Derive Call Start Stop Save Load Replace
    Do Scenario Refused Expect Printed Faulted
    Default Import Column Use Refuse OnError
    After Before For Every Advance Emit Emitted Message Record
}

impl Keyword {
    /// The keys that have a meaning of their own under this head, in their canonical spelling.
    pub fn reserved_keys(self) -> &'static [&'static str] {
        match self {
            Self::Vertex | Self::Metavertex | Self::Metagraph | Self::Element => &["Name"],
            Self::Edge | Self::Metaedge => &["Name", "vS", "vE", "eo", "Key"],
            Self::Attribute => &["Name", "Value", "Type"],
            Self::Agent => &["Name", "WorkMetagraph", "Priority", "Active"],
            Self::FunctionAgent => &["Name", "Input", "Output", "Active"],
            Self::Rule => &["Name", "Priority", "Mode", "start"],
            Self::Condition | Self::StartCondition | Self::Action => &["WorkMetagraph"],
            Self::Remove | Self::Exclude => &["Deep"],
            Self::Call => &["Input", "Output"],
            Self::Scenario => &["Name", "MaxFirings", "Now"],
            Self::Import => &[
                "Into",
                "From",
                "Sheet",
                "Name",
                "Prefix",
                "As",
                "Columns",
                "Encoding",
                "Delimiter",
                "Decimal",
                "HeaderLine",
                "Source",
                "Target",
                "Parent",
                "Text",
                "Missing",
                "Undirected",
                "Verbatim",
                "NameColumn",
                "SourceColumn",
                "TargetColumn",
                "ParentColumn",
                "TextColumn",
            ],
            Self::Column => &["As", "Type", "Format", "Zone", "Prefix"],
            _ => &[],
        }
    }

    /// The reserved key that `key` spells under this head, whatever its case and inner underscores.
    #[inline]
    pub fn reserved(self, key: &str) -> Option<&'static str> {
        let first = *key.as_bytes().first()?;
        let letters = || {
            key.bytes()
                .filter(|&byte| byte != b'_')
                .map(|byte| byte.to_ascii_lowercase())
        };
        self.reserved_keys().iter().copied().find(|reserved| {
            reserved.as_bytes()[0].eq_ignore_ascii_case(&first)
                && (*reserved == key
                    || letters().eq(reserved.bytes().map(|byte| byte.to_ascii_lowercase())))
        })
    }

    /// The head that a word means where it could also be a function, as inside `Quote`. Programs may have had
    /// functions that are spelt like the later heads, so those are heads only in their own case.
    pub fn parse_quoted(word: &str) -> Option<Self> {
        let is_later = |head: Self| head as u8 > Self::Faulted as u8;
        Self::parse(word).filter(|&head| !is_later(head) || head.spelling() == word)
    }

    pub fn takes_expression(self) -> bool {
        matches!(
            self,
            Self::Test | Self::Eval | Self::Each | Self::After | Self::Before
        )
    }

    pub fn is_action(self) -> bool {
        use Keyword::{
            Add, Call, Emit, Exclude, ForEach, Include, Load, Print, Remove, Replace, Save, Set,
            Start, Stop, Unset,
        };
        matches!(
            self,
            Add | Set
                | Unset
                | Remove
                | Include
                | Exclude
                | ForEach
                | Print
                | Emit
                | Call
                | Start
                | Stop
                | Save
                | Load
                | Replace
        )
    }

    pub fn is_agent(self) -> bool {
        matches!(self, Self::Agent | Self::FunctionAgent)
    }

    pub fn is_edge(self) -> bool {
        matches!(self, Self::Edge | Self::Metaedge)
    }

    pub fn is_data(self) -> bool {
        self.is_edge() || matches!(self, Self::Vertex | Self::Metavertex | Self::Metagraph)
    }
}

impl std::fmt::Display for Keyword {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.spelling())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    In,
    AtMost,
    AtLeast,
    Less,
    Greater,
    Add,
    Subtract,
    Power,
    Multiply,
    Divide,
    Remainder,
    Not,
    Negate,
    Index,
    If,
    List,
}

impl Operator {
    /// Each operator's head and, if it stands between its operands, Rhai's precedence. The rows are
    /// in the order of the variants, and a sign comes before any shorter one that it starts with.
    pub const TABLE: [(Self, &str, Option<u8>); 20] = [
        (Self::Or, "||", Some(1)),
        (Self::And, "&&", Some(2)),
        (Self::Equal, "==", Some(3)),
        (Self::Unequal, "!=", Some(3)),
        (Self::In, "in", Some(4)),
        (Self::AtMost, "<=", Some(5)),
        (Self::AtLeast, ">=", Some(5)),
        (Self::Less, "<", Some(5)),
        (Self::Greater, ">", Some(5)),
        (Self::Add, "+", Some(6)),
        (Self::Subtract, "-", Some(6)),
        (Self::Power, "**", Some(8)),
        (Self::Multiply, "*", Some(7)),
        (Self::Divide, "/", Some(7)),
        (Self::Remainder, "%", Some(7)),
        (Self::Not, "!", None),
        (Self::Negate, "neg", None),
        (Self::Index, "index", None),
        (Self::If, "if", None),
        (Self::List, "[]", None),
    ];

    pub fn spelling(self) -> &'static str {
        let (operator, spelling, _) = Self::TABLE[self as usize];
        debug_assert_eq!(operator, self, "the table follows the variants");
        spelling
    }

    pub fn precedence(self) -> Option<u8> {
        let (_, _, precedence) = Self::TABLE[self as usize];
        precedence
    }

    pub fn parse(head: &str) -> Option<Self> {
        Self::TABLE
            .iter()
            .find(|&&(_, spelling, _)| spelling == head)
            .map(|&(operator, ..)| operator)
    }

    /// Whether the operator can have this many operands.
    pub fn accepts(self, operands: usize) -> bool {
        match self {
            Self::List => true,
            Self::Not | Self::Negate => operands == 1,
            Self::If => operands == 2 || operands == 3,
            _ => operands == 2,
        }
    }
}
