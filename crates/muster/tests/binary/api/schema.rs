//! Holds answers against the OpenAPI document.

use serde_json::{Value, json};

use super::http::Answer;

/// Checks that the document foresees this answer, and names every field in it.
#[track_caller]
pub(super) fn check(document: &Value, method: &str, target: &str, answer: &Answer) {
    let path: Vec<_> = target.split('?').next().unwrap().split('/').collect();
    let fits = |template: &str| {
        let template: Vec<_> = template.split('/').collect();
        template.len() == path.len()
            && template.iter().zip(&path).all(|(part, own)| part == own || part.starts_with('{'))
    };
    let (_, item) = document["paths"].as_object().unwrap().iter().find(|(it, _)| fits(it)).unwrap();
    let key = if answer.status < 400 { answer.status.to_string() } else { "default".into() };
    let response = &item[method.to_lowercase()]["responses"][key];
    assert!(response.is_object(), "{method} {target} has no answer {}", answer.status);
    match response["content"].as_object().and_then(|content| content.iter().next()) {
        Some((media_type, content)) => {
            assert!(answer.head.contains(&format!("content-type: {media_type}\r\n")), "{answer:?}");
            assert!(
                conforms(document, &content["schema"], &answer.json),
                "{target}: {}",
                answer.json
            );
        }
        None => assert_eq!(answer.json, Value::Null),
    }
}

/// The part of JSON Schema that the document uses, with no unknown fields allowed.
pub(super) fn conforms(document: &Value, schema: &Value, value: &Value) -> bool {
    if let Some(reference) = schema["$ref"].as_str() {
        return conforms(document, document.pointer(&reference[1..]).unwrap(), value);
    }
    if let Some(choices) = schema["oneOf"].as_array() {
        return choices.iter().filter(|choice| conforms(document, choice, value)).count() == 1;
    }
    // A flattened struct: each part has some of the fields.
    if let Some(parts) = schema["allOf"].as_array() {
        let mut whole = json!({"type": "object", "properties": {}, "required": []});
        for part in parts {
            let part = part["$ref"].as_str().map_or(part, |it| document.pointer(&it[1..]).unwrap());
            whole["properties"]
                .as_object_mut()
                .unwrap()
                .extend(part["properties"].as_object().unwrap().clone());
            whole["required"]
                .as_array_mut()
                .unwrap()
                .extend(part["required"].as_array().unwrap().clone());
        }
        return conforms(document, &whole, value);
    }
    let is = |name: &str| {
        schema["type"] == name
            || schema["type"].as_array().is_some_and(|it| it.contains(&name.into()))
    };
    match value {
        Value::Null => is("null"),
        Value::Bool(_) => is("boolean"),
        Value::Number(number) => is("number") || is("integer") && !number.is_f64(),
        Value::String(text) => {
            is("string")
                && schema["enum"].as_array().is_none_or(|words| words.contains(value))
                && (schema["format"] != "date-time" || humantime::parse_rfc3339(text).is_ok())
        }
        Value::Array(items) => {
            is("array") && items.iter().all(|item| conforms(document, &schema["items"], item))
        }
        Value::Object(fields) => {
            let mut required = schema["required"].as_array().into_iter().flatten();
            let of =
                |name| schema["properties"].get(name).unwrap_or(&schema["additionalProperties"]);
            is("object")
                && required.all(|name| fields.contains_key(name.as_str().unwrap()))
                && fields.iter().all(|(name, field)| conforms(document, of(name), field))
        }
    }
}
