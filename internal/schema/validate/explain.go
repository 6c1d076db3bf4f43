package validate

import (
	"cmp"
	"fmt"
	"maps"
	"math/big"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

type failure = jsonschema.ValidationError

// Messages by which a failure's kind is known.
const (
	viaReference = "reference failed" // locations in its cause start afresh
	falseSchema  = "not allowed"
	anyOfFailed  = "anyOf failed"
	oneOfFailed  = "oneOf failed"
)

// maxSteps is enough to reach the deepest value several times over.
const maxSteps = 10_000

// explain turns the validator's verdict on value into faults for the model.
func (p *program) explain(value any, verdict error) error {
	suspect := p.names.suspect(value)
	if verdict == nil && !suspect {
		return nil
	}
	e := explainer{program: p, faults: new(faults), steps: new(maxSteps)}
	if verdict != nil {
		e.report(e.leaves(asFailure(verdict), place{value: value}))
		if e.faults.count() == 0 {
			e.faults.note(nil, "does not match the schema")
		}
	}
	if suspect {
		p.names.findLookalikes([]*schema{p.root}, value, nil, e.faults)
	}
	return e.faults.err()
}

type explainer struct {
	*program
	faults *faults
	steps  *int // how many are left
	brief  bool // inside one of several alternatives
}

// A place is a value and where it is.
type place struct {
	at    *path
	value any
}

// descend follows one of the validator's instance locations.
func (p place) descend(location string) place {
	for step := range strings.FieldsFuncSeq(location, func(r rune) bool { return r == '/' }) {
		key, _ := url.PathUnescape(step)
		key = strings.ReplaceAll(strings.ReplaceAll(key, "~1", "/"), "~0", "~")
		items, _ := p.value.(array)
		if i, err := strconv.Atoi(key); err == nil && i >= 0 && i < len(items) {
			p = place{&path{parent: p.at, index: i}, items[i]}
		} else {
			members, _ := p.value.(object)
			p = place{p.at.child(key), members[key]}
		}
	}
	return p
}

// A leaf is one keyword that failed on one value.
type leaf struct {
	*failure
	base    place // where its instance location starts
	schema  *schema
	keyword string
}

func (l leaf) place() place { return l.base.descend(l.InstanceLocation) }

// leaves flattens the failures that must all be put right, in a fixed order. A
// failed union is one leaf, and so is a reference to a part of the value.
func (e explainer) leaves(f *failure, base place) []leaf {
	var found []leaf
	followed := map[*failure]bool{}
	var walk func(f *failure, base place, home string)
	walk = func(f *failure, base place, home string) {
		cut := max(strings.LastIndexByte(f.AbsoluteKeywordLocation, '/'), 0)
		owner, keyword := e.byLocation[f.AbsoluteKeywordLocation[:cut]], strings.TrimPrefix(f.AbsoluteKeywordLocation[cut:], "/")
		switch {
		case f.Message == falseSchema:
			found = append(found, leaf{failure: f, base: base, keyword: "false"})
		case f.Message == viaReference && f.InstanceLocation == home:
			if !followed[f.Causes[0]] {
				followed[f.Causes[0]] = true
				walk(f.Causes[0], base.descend(home), "")
			}
		case len(f.Causes) == 0, f.Message == viaReference, f.Message == anyOfFailed, f.Message == oneOfFailed,
			keyword == "minContains" && strings.HasPrefix(f.Message, "valid must"):
			found = append(found, leaf{f, base, owner, keyword})
		default:
			for _, cause := range slices.SortedStableFunc(slices.Values(f.Causes), byLocation) {
				walk(cause, base, home)
			}
		}
	}
	walk(f, base, f.InstanceLocation)
	return found
}

func byLocation(a, b *failure) int {
	return cmp.Or(compareLocations(a.InstanceLocation, b.InstanceLocation),
		cmp.Compare(a.KeywordLocation, b.KeywordLocation))
}

// compareLocations orders siblings by name, and items by number.
func compareLocations(a, b string) int {
	for a != b {
		stepA, restA, _ := strings.Cut(a, "/")
		stepB, restB, _ := strings.Cut(b, "/")
		if order := cmp.Or(cmp.Compare(digits(stepA), digits(stepB)), cmp.Compare(stepA, stepB)); order != 0 {
			return order
		}
		a, b = restA, restB
	}
	return 0
}

// digits returns the length of a step that is a number, and otherwise 0.
func digits(step string) int {
	if strings.ContainsFunc(step, func(r rune) bool { return r < '0' || r > '9' }) {
		return 0
	}
	return len(step)
}

func (e explainer) report(leaves []leaf) {
	type reference struct {
		cause    *failure
		location string
	}
	followed := map[reference]bool{}
	for _, l := range leaves {
		switch {
		case e.faults.full():
			e.faults.omitted++
		case l.Message == viaReference:
			if ref := (reference{l.Causes[0], l.InstanceLocation}); !followed[ref] && e.step() {
				followed[ref] = true
				e.report(e.leaves(ref.cause, l.place()))
			}
		case l.Message == anyOfFailed, l.Message == oneOfFailed:
			e.union(l)
		default:
			e.keyword(l)
		}
	}
}

// step reports whether the explanation may go into one more reference or union.
// Verdicts are shared, so the ways through them can be exponentially many.
func (e explainer) step() bool {
	*e.steps--
	return *e.steps >= 0
}

// union explains a value that matches no alternative by the ones that it seems
// to aim at: those of its type, and of those, the ones whose tag it carries.
func (e explainer) union(l leaf) {
	here := l.place()
	var types []string
	var ofType, tagged [][]leaf
	for _, branch := range l.Causes {
		leaves := e.branchLeaves(l, branch)
		if i := slices.IndexFunc(leaves, func(b leaf) bool { return b.keyword == "type" && b.depthBelow(here) == 0 }); i >= 0 {
			types = append(types, leaves[i].schema.Types...)
			continue
		}
		ofType = append(ofType, leaves)
		if !slices.ContainsFunc(leaves, func(b leaf) bool { return b.isTag() && b.depthBelow(here) == 1 }) {
			tagged = append(tagged, leaves)
		}
	}
	if len(tagged) == 0 {
		tagged = ofType
	}
	switch {
	case len(tagged) == 0:
		e.faults.add(here.at, "want "+strings.Join(distinct(types), " or "), here.value)
	case len(tagged) == 1 && e.step():
		e.report(tagged[0])
	case e.brief || !e.step():
		e.faults.note(here.at, "matches none of its alternatives")
	default:
		e.alternatives(here, tagged)
	}
}

// branchLeaves returns the leaves of one alternative of a union.
func (e explainer) branchLeaves(union leaf, branch *failure) []leaf {
	return e.leaves(&failure{InstanceLocation: union.InstanceLocation, Causes: []*failure{branch}}, union.base)
}

func (l leaf) isTag() bool {
	return l.keyword == "const" || l.keyword == "enum" && len(enumOf(l.schema)) == 1
}

func (l leaf) depthBelow(p place) int { return l.place().at.depth() - p.at.depth() }

func (e explainer) alternatives(here place, branches [][]leaf) {
	var texts []string
	for _, leaves := range branches {
		inner := explainer{e.program, &faults{size: maxReport - maxLine/4}, e.steps, true}
		inner.report(leaves)
		texts = append(texts, "["+strings.Join(inner.faults.lines, "; ")+"]")
	}
	e.faults.note(here.at, "matches none of its alternatives; put right one of "+list(distinct(texts), " or "))
}

func distinct(words []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(words, func(word string) bool {
		repeat := seen[word]
		seen[word] = true
		return repeat
	})
}

func (e explainer) keyword(l leaf) {
	here, s := l.place(), l.schema
	members, _ := here.value.(object)
	switch {
	case l.keyword == "false":
		e.faults.add(here.at, "want no value here", here.value)
	case s == nil:
		e.faults.note(here.at, l.Message)
	case l.keyword == "required":
		for _, name := range s.Required {
			if _, ok := members[name]; !ok {
				e.faults.note(here.at.child(name), "required property is missing"+wantedType(s.Properties[name]))
			}
		}
	case l.keyword == "additionalProperties":
		e.unknownKeys(s, here)
	case l.keyword == "propertyNames":
		keys := guardOf(s).keys
		for _, key := range sortedKeys(members) {
			if f := asFailure(keys.Validate(key)); f != nil {
				e.faults.note(here.at.child(key), "the key itself is not allowed")
				e.report(e.leaves(f, place{here.at.child(key), key}))
			}
		}
	case l.keyword == "minLength", l.keyword == "maxLength":
		text, _ := here.value.(string)
		e.faults.add(here.at, fmt.Sprintf("want %s, not %d", wanted(s, l.keyword), utf8.RuneCountInString(text)), here.value)
	case wanted(s, l.keyword) != "":
		e.faults.add(here.at, "want "+wanted(s, l.keyword), here.value)
	default:
		e.faults.note(here.at, l.Message)
	}
}

func (e explainer) unknownKeys(s *schema, here place) {
	members, _ := here.value.(object)
	hint := ""
	if len(s.Properties) > 0 {
		hint = "; the properties are " + list(slices.Sorted(maps.Keys(s.Properties)), ", ")
	}
	for _, key := range sortedKeys(members) {
		if memberSchema(s, key) == nil {
			e.faults.note(here.at.child(key), "unknown property"+hint)
			hint = ""
		}
	}
}

func wantedType(s *schema) string {
	if s == nil || len(s.Types) == 0 {
		return ""
	}
	return "; want " + wanted(s, "type")
}

// wanted says what a keyword of s asks for.
func wanted(s *schema, keyword string) string {
	switch keyword {
	case "type":
		if s.Format == Nanoseconds {
			return strings.Join(s.Types, " or ") + ` (nanoseconds), or text such as "1h30m"`
		}
		return strings.Join(s.Types, " or ")
	case "const":
		return literals(s.Constant)
	case "enum":
		return "one of " + literals(enumOf(s))
	case "format":
		return "the format " + s.Format + formatSamples[s.Format]
	case "pattern":
		return "a match for the pattern " + tree.Clip(s.Pattern.String(), maxLine/2)
	case "minimum":
		return "at least " + boundText(s, s.Minimum)
	case "maximum":
		return "at most " + boundText(s, s.Maximum)
	case "exclusiveMinimum":
		return "more than " + boundText(s, s.ExclusiveMinimum)
	case "exclusiveMaximum":
		return "less than " + boundText(s, s.ExclusiveMaximum)
	case "multipleOf":
		return "a multiple of " + boundText(s, s.MultipleOf)
	case "minLength":
		return "at least " + plural(s.MinLength, "character")
	case "maxLength":
		return "at most " + plural(s.MaxLength, "character")
	case "minItems":
		return "at least " + plural(s.MinItems, "item")
	case "maxItems":
		return "at most " + plural(s.MaxItems, "item")
	case "minProperties":
		return "at least " + plural(s.MinProperties, "key")
	case "maxProperties":
		return "at most " + plural(s.MaxProperties, "key")
	case "minContains":
		return "at least " + plural(s.MinContains, "item") + ` that the schema's "contains" accepts`
	case "maxContains":
		return "at most " + plural(s.MaxContains, "item") + ` that the schema's "contains" accepts`
	case "not":
		return `a value that the schema's "not" does not rule out`
	case "oneOf":
		return "a match for exactly one alternative, not several"
	}
	return ""
}

var formatSamples = map[string]string{
	"date-time": " (like 2006-01-02T15:04:05Z)",
	"date":      " (like 2006-01-02)",
	"time":      " (like 15:04:05Z)",
	"duration":  " (like P1DT2H)",
	"uri":       " (like https://example.com/page)",
}

func literals(values []any) string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = tree.Clip(toTree(v, nil).String(), 2*maxValue)
	}
	return list(texts, ", ")
}

// boundText writes a bound of s, and that of a duration in words too.
func boundText(s *schema, r *big.Rat) string {
	if s.Format == Nanoseconds && r.IsInt() && r.Num().IsInt64() {
		return fmt.Sprintf("%s (%v)", decimal(r), time.Duration(r.Num().Int64()))
	}
	return decimal(r)
}

func decimal(r *big.Rat) string {
	places, _ := r.FloatPrec()
	return tree.Clip(r.FloatString(places), maxValue)
}
