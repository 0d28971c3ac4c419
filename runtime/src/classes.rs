//! Class names and colours, and the guesses that refer to them.

use serde_core::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{Error, Result, require};
use crate::records::record;

/// The label of a pixel or point that has no class.
pub const IGNORE: u8 = 255;

/// Dark, so that it is not taken for a class, but visible on a black background.
const UNLABELLED_COLOR: [u8; 3] = [70, 70, 80];

/// One class that a model tells apart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Class {
    /// The name shown to people.
    pub name: String,
    /// Red, green and blue.
    pub color: [u8; 3],
    /// The number that the dataset's own files and its benchmark use for the class, if not its index.
    pub id: Option<u16>,
}

record!(Class { name, color } optional { id } unknown: Ignored);

impl Class {
    /// A class with this name and display colour.
    pub fn new(name: impl Into<String>, color: [u8; 3]) -> Self {
        Self { name: name.into(), color, id: None }
    }

    /// The same class with a dataset's own number.
    #[must_use]
    pub fn with_id(self, id: u16) -> Self {
        Self { id: Some(id), ..self }
    }
}

/// Between 2 and 255 classes; a label is an index into it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClassTable(Vec<Class>);

impl TryFrom<Vec<Class>> for ClassTable {
    type Error = Error;

    fn try_from(classes: Vec<Class>) -> Result<Self> {
        let count = classes.len();
        require!(
            (2..=usize::from(IGNORE)).contains(&count),
            InvalidInput,
            "there must be 2 to 255 classes, not {count}"
        );
        Ok(Self(classes))
    }
}

impl Serialize for ClassTable {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for ClassTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Self::try_from(Vec::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl ClassTable {
    /// The number of classes.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The classes in label order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Class> {
        self.0.iter()
    }

    /// The name of a label; `"unlabelled"` for [`IGNORE`] and any other label without a class.
    pub fn name(&self, label: u8) -> &str {
        self.0.get(usize::from(label)).map_or("unlabelled", |class| &class.name)
    }

    /// The number that the dataset's own files use for a label.
    pub fn id(&self, label: u8) -> u16 {
        self.0.get(usize::from(label)).and_then(|class| class.id).unwrap_or(label.into())
    }

    /// The colour of a label; dark grey for a label without a class.
    pub fn color(&self, label: u8) -> [u8; 3] {
        self.0.get(usize::from(label)).map_or(UNLABELLED_COLOR, |class| class.color)
    }
}

/// A class with its probability.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guess {
    /// The label, or [`IGNORE`] for an unused place.
    pub class: u8,
    /// Between 0 and 1.
    pub probability: f32,
}

/// The three most probable classes, best first.
///
/// With fewer than three classes, the last place holds [`IGNORE`] at probability 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Top3(pub [Guess; 3]);

impl Top3 {
    /// Keeps the three most probable guesses; of equal ones, the earlier wins.
    pub fn from_guesses(guesses: impl IntoIterator<Item = Guess>) -> Self {
        let mut best = [Guess { class: IGNORE, probability: 0.0 }; 3];
        for guess in guesses {
            let beaten = |held: &Guess| held.class == IGNORE || guess.probability > held.probability;
            if let Some(place) = best.iter().position(beaten) {
                best[place..].rotate_right(1);
                best[place] = guess;
            }
        }
        Self(best)
    }

    /// The most probable class.
    pub fn best(&self) -> Guess {
        self.0[0]
    }

    /// The places that hold a class, best first.
    pub fn guesses(&self) -> impl Iterator<Item = Guess> + use<> {
        self.0.into_iter().filter(|guess| guess.class != IGNORE)
    }
}
