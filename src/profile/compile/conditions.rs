//! Checks conditions, and the keys by which a point's value depends on other points.

use super::lookup::{Found, find, find_at};
use super::{Checked, ensure, only_if, range};
use crate::profile::condition::{Condition, Passing, Test};
use crate::profile::format::{ConditionFile, PointFile, ProfileFile, TestFile, VariantFile};
use crate::profile::lists::AnyShape;
use crate::profile::plan::Plan;
use crate::profile::point::{Adjustments, Form};
use crate::yaml::{At, Flag, Float, Text};

const MAX_TESTS: usize = 8;

/// `suits` refuses a point that does not suit the condition's use.
pub fn condition<'a>(
    plan: &'a Plan,
    file: &ConditionFile,
    suits: impl Fn(Found<'a>) -> Checked<Found<'a>>,
) -> Checked<Condition> {
    let tests = match &file.value {
        AnyShape::Single(name) => return Ok(Condition(vec![not_zero(suits(find_at(plan, &name.0, file.place)?)?)?])),
        AnyShape::Map(test) => vec![test],
        AnyShape::List(tests) => tests.iter().map(|test| &test.value).collect(),
    };
    ensure((1..=MAX_TESTS).contains(&tests.len()), file, format!("give 1 to {MAX_TESTS} tests"))?;
    let tests = tests.into_iter().map(|file| test(suits(find(plan, &file.point)?)?, file));
    tests.collect::<Checked<_>>().map(Condition)
}

fn not_zero(found: Found<'_>) -> Checked<Test> {
    let point = found.numeric()?.index;
    Ok(Test { point, passing: Passing::Numbers(vec![0.0]), is_negated: true, if_unknown: None })
}

fn test(found: Found<'_>, file: &TestFile) -> Checked<Test> {
    let point = found.index;
    let passing = match (&file.is, &file.is_not, &file.range, &file.below) {
        (None, None, None, None) => {
            return Ok(Test { if_unknown: file.if_unknown.map(|Flag(flag)| flag), ..not_zero(found)? });
        }
        (Some(words), None, None, None) | (None, Some(words), None, None) => any_of(&found, words)?,
        (None, None, Some(given), None) => {
            let (least, greatest) = found.number().and(range(given))?;
            Passing::Between(least, greatest)
        }
        (None, None, None, Some(limit)) => found.number().map(|_| Passing::Below(limit.0))?,
        _ => return Err(file.point.problem("a test has only one of `is`, `is_not`, `range` and `below`")),
    };
    Ok(Test { point, passing, is_negated: file.is_not.is_some(), if_unknown: file.if_unknown.map(|Flag(flag)| flag) })
}

fn any_of(found: &Found<'_>, words: &At<Vec<At<Text>>>) -> Checked<Passing> {
    ensure(!words.is_empty(), words, "give at least one word or number")?;
    if found.point.form == Form::Number {
        let number = |word: &At<Text>| word.0.parse().map(|Float(number)| number).map_err(|cause| word.problem(cause));
        return words.iter().map(number).collect::<Checked<_>>().map(Passing::Numbers);
    }
    Ok(Passing::Codes(words.iter().map(|word| found.codes(word)).collect::<Checked<Vec<_>>>()?.concat()))
}

/// Must follow the tables, since a point may depend on a later one.
pub fn adjustments(file: &ProfileFile, plan: &mut Plan) -> Checked<()> {
    let points = file.tables.iter().flat_map(|table| &table.groups.0).flat_map(|(_, points)| points);
    for (index, point) in points.enumerate() {
        if point.negative_if.is_some() || point.scale_by.is_some() || point.exponent_from.is_some() {
            let adjustments = adjustments_of(plan, index, point)?;
            plan.dependencies.extend(adjustments.points());
            plan.points[index].adjustments = Some(Box::new(adjustments));
        }
    }
    if let Some(file) = &file.swap_words_if {
        let swap_words_if = condition(plan, file, Found::single)?;
        plan.dependencies.extend(swap_words_if.points());
        plan.swap_words_if = Some(swap_words_if);
    }
    Ok(())
}

fn adjustments_of<'a>(plan: &'a Plan, index: usize, file: &At<PointFile>) -> Checked<Adjustments> {
    let point = &plan.points[index];
    let rule = "only a number takes `negative_if`, `scale_by` or `exponent_from`";
    ensure(point.form == Form::Number, file, rule)?;
    let of_same_part = |found: Found<'a>| if found.point.group == point.group { Ok(found) } else { found.single() };
    // A sign or an exponent changes along with the value, so an older one would give a wrong value.
    let as_fresh = |found: Found<'a>| match of_same_part(found)? {
        found if point.polled => found.polled(),
        found => {
            let holds = found.point.polled || found.point.group == point.group;
            found.require(holds, "must be read along with this point: in its group, or with `read: poll`")
        }
    };
    let variant = |VariantFile { when, factor }: &VariantFile| {
        ensure(factor.0 > 0.0, factor, "must be above 0")?;
        Ok((condition(plan, when, of_same_part)?, factor.0))
    };
    let count = file.scale_by.as_ref().map_or(0, |variants| variants.len());
    only_if((1..=MAX_TESTS).contains(&count), file.scale_by.as_ref(), &format!("give 1 to {MAX_TESTS} variants"))?;
    let exponent = |name| Ok(as_fresh(find(plan, name)?)?.number()?.integer()?.index);
    Ok(Adjustments {
        negative_if: file.negative_if.as_ref().map(|file| condition(plan, file, as_fresh)).transpose()?,
        factors: file.scale_by.iter().flat_map(|variants| variants.iter()).map(variant).collect::<Checked<_>>()?,
        exponent_from: file.exponent_from.as_ref().map(exponent).transpose()?,
    })
}
