//! Serde's traits for the runtime's few plain structs. Its derive macro would cost four more dependencies.

use std::fmt;

use serde_core::de::{DeserializeSeed, Deserializer, Error, Visitor};

/// Implements `Serialize` and `Deserialize` for a struct with these fields. An `optional` one is an `Option` that is
/// left out when it is `None`.
macro_rules! record {
    ($name:ident { $($field:ident),+ } $(optional { $($optional:ident),+ })? unknown: $unknown:ident) => {
        const _: () = {
            use serde_core::de::{Deserialize, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
            use serde_core::ser::{Serialize, SerializeStruct, Serializer};
            use $crate::records::{Key, Unknown};

            const FIELDS: &[&str] = &[$(stringify!($field),)+ $($(stringify!($optional),)+)?];
            const REQUIRED: usize = [$(stringify!($field)),+].len();

            impl Serialize for $name {
                fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                    let count = REQUIRED $($(+ usize::from(self.$optional.is_some()))+)?;
                    let mut record = serializer.serialize_struct(stringify!($name), count)?;
                    $(record.serialize_field(stringify!($field), &self.$field)?;)+
                    $($(match self.$optional {
                        Some(_) => record.serialize_field(stringify!($optional), &self.$optional)?,
                        None => record.skip_field(stringify!($optional))?,
                    })+)?
                    record.end()
                }
            }

            impl<'de> Deserialize<'de> for $name {
                fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                    deserializer.deserialize_struct(stringify!($name), FIELDS, Reader)
                }
            }

            struct Reader;

            impl<'de> Visitor<'de> for Reader {
                type Value = $name;

                fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                    formatter.write_str(concat!("struct ", stringify!($name)))
                }

                fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<$name, A::Error> {
                    $(let mut $field = None;)+
                    $($(let mut $optional = None;)+)?
                    while let Some(key) = map.next_key_seed(Key(FIELDS, Unknown::$unknown))? {
                        match key {
                            $(Some(stringify!($field)) if $field.is_none() => $field = Some(map.next_value()?),)+
                            $($(Some(stringify!($optional)) if $optional.is_none() => $optional = Some(map.next_value()?),)+)?
                            Some(repeated) => return Err(Error::duplicate_field(repeated)),
                            None => _ = map.next_value::<IgnoredAny>()?,
                        }
                    }
                    Ok($name {
                        $($field: $field.ok_or_else(|| Error::missing_field(stringify!($field)))?,)+
                        $($($optional: $optional.flatten(),)+)?
                    })
                }

                fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> std::result::Result<$name, A::Error> {
                    let ends_at = |field| Error::invalid_length(FIELDS.iter().take_while(|own| **own != field).count(), &self);
                    Ok($name {
                        $($field: values.next_element()?.ok_or_else(|| ends_at(stringify!($field)))?,)+
                        $($($optional: values.next_element()?.flatten(),)+)?
                    })
                }
            }
        };
    };
}
pub(crate) use record;

/// What becomes of a key that names no field.
pub enum Unknown {
    Refused,
    Ignored,
}

/// Reads a key as one of these fields. An unknown one fails here, so that the error's place is the key's.
pub struct Key(pub &'static [&'static str], pub Unknown);

impl<'de> DeserializeSeed<'de> for Key {
    type Value = Option<&'static str>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_identifier(self)
    }
}

impl Visitor<'_> for Key {
    type Value = Option<&'static str>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a field's name")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<Self::Value, E> {
        match (self.0.iter().find(|field| **field == key), self.1) {
            (None, Unknown::Refused) => Err(E::unknown_field(key, self.0)),
            (field, _) => Ok(field.copied()),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_str, to_string};

    use crate::{Class, ClassTable, Grid};

    const GRID: &str = r#"{"size":[256,256,32],"voxel_m":0.2,"origin_m":[0.0,-25.6,-2.0],"min_range_m":2.5}"#;
    const CLASSES: &str = r#"[{"name":"road","color":[1,2,3]},{"name":"car","color":[4,5,6],"id":10}]"#;

    #[test]
    fn grids_and_classes_keep_their_stored_form() {
        let classes = vec![Class::new("road", [1, 2, 3]), Class::new("car", [4, 5, 6]).with_id(10)];
        let classes = ClassTable::try_from(classes).unwrap();
        assert_eq!([to_string(&Grid::default()).unwrap(), to_string(&classes).unwrap()], [GRID, CLASSES]);
        for text in [GRID, "[[256,256,32],0.2,[0.0,-25.6,-2.0],2.5]"] {
            assert_eq!(from_str::<Grid>(text).unwrap(), Grid::default());
        }
        for text in [CLASSES, &CLASSES.replace("3]", r#"3],"id":null,"remark":{"a":[]}"#)] {
            assert_eq!(from_str::<ClassTable>(text).unwrap(), classes);
        }
    }

    #[test]
    fn a_flawed_record_is_refused_by_name() {
        for (text, expected) in [
            (GRID.replace("voxel_m", "voxel"), "unknown field `voxel`, expected one of `size`, `voxel_m`"),
            (GRID.replace("min_range_m", "voxel_m"), "duplicate field `voxel_m`"),
            (GRID.replace(r#""voxel_m":0.2,"#, ""), "missing field `voxel_m`"),
            ("[[8,8,8],0.2]".to_owned(), "invalid length 2, expected struct Grid"),
        ] {
            let error = from_str::<Grid>(&text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
        for (text, expected) in [
            (CLASSES.replace(r#""id":10"#, r#""id":null,"id":10"#), "duplicate field `id`"),
            (r#"[{"name":"road","color":[1,2,3]}]"#.to_owned(), "there must be 2 to 255 classes, not 1"),
        ] {
            let error = from_str::<ClassTable>(&text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
