package tooluse

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/infer"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/strict"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// A Definition is what the model is told about a tool, and how its calls are run.
type Definition struct {
	// Name has 1 to 128 letters, digits, underscores or hyphens.
	Name        string
	Description string
	// InputSchema is a JSON Schema of type "object". If it is empty, the tool
	// has no parameters.
	InputSchema json.RawMessage
	// Examples are inputs to show to the model. Each must pass the schema.
	Examples []json.RawMessage

	// Type is set for a tool that Anthropic defines, such as "bash_20250124".
	// The model knows such a tool, so Description and InputSchema are not sent;
	// a schema is still checked. A toolset, such as "computer_toolset_20260801",
	// needs no Name, and gets the calls to all of its members.
	Type string
	// Server is the whole definition of a [ServerTool].
	Server json.RawMessage

	// Strict has the API hold the model to the schema: see [Strict].
	Strict bool
	// Deferred hides the tool until a search reveals it.
	Deferred bool
	// EagerInput streams the input as the model writes it, unchecked by the API.
	EagerInput bool
	// AllowedCallers is the API's allowed_callers: see [Programmatic].
	AllowedCallers []string
	// CacheControl is a cache marker of your own. A Runner needs none.
	CacheControl json.RawMessage
	// Betas are the values that the tool needs in the anthropic-beta header.
	Betas []string
	// Extra holds members of the definition that have no field here.
	Extra map[string]json.RawMessage

	// Timeout bounds one call. The default is ten minutes.
	Timeout time.Duration
	// Serial makes each call a barrier: see [Serial]. It is implied for
	// Anthropic's shell, editor, memory, computer and browser tools.
	Serial bool
	// ReadOnly declares that calls have no side effect.
	ReadOnly bool
	// Idempotent declares that a call can be repeated without harm.
	Idempotent bool
	// Async lets the model go on while a call is open: see [Async].
	Async bool
	// NeedsApproval, if set, says which calls must be approved before they run.
	// It sees the input exactly as the tool would.
	NeedsApproval func(Call) bool

	agent bool  // a call is served by a child of the conversation
	err   error // what went wrong in building it, for NewRegistry to report

	input       reflect.Type // from which a Func's schema was inferred
	tagConflict error        // why that schema goes without other libraries' tags
}

// clone copies what an option or a caller could change in place.
func (d Definition) clone() Definition {
	d.InputSchema, d.Server, d.CacheControl = slices.Clone(d.InputSchema), slices.Clone(d.Server), slices.Clone(d.CacheControl)
	d.Examples = convert(d.Examples, slices.Clone[json.RawMessage])
	d.AllowedCallers, d.Betas, d.Extra = slices.Clone(d.AllowedCallers), slices.Clone(d.Betas), maps.Clone(d.Extra)
	return d
}

// isCustom reports whether the model is sent the tool's description and schema.
func (d Definition) isCustom() bool { return d.Type == "" || d.Type == "custom" }

// EstimateTokens guesses, from its length, how many input tokens the definition
// adds to a request. It leaves out what the API adds: a preamble for tool use,
// and its own text for the tools that Anthropic defines. For an exact figure,
// use [Runner.CountTokens].
func (d Definition) EstimateTokens() int {
	const (
		bytesPerToken = 2.5 // as in recorded traffic; JSON takes more tokens than prose
		frame         = `{"name":"","description":"","input_schema":}`
	)
	size := len(frame) + len(d.Name) + len(d.Description)
	for _, raw := range append(d.clone().Examples, d.InputSchema, d.Server) {
		compact, _ := rawjson.Canonical(string(raw))
		size += len(compact)
	}
	return int(float64(size) / bytesPerToken)
}

// An entry is a tool whose definition has been checked and encoded.
type entry struct {
	tool    Tool
	def     Definition
	json    rawjson.Value
	schema  *validate.Schema // nil if the input need only be an object
	weight  strict.Weight
	toolset bool
}

var (
	legalName     = regexp.MustCompile(`^[a-zA-Z0-9_-]+$`)
	legalProperty = regexp.MustCompile(`^[a-zA-Z0-9_.-]{1,64}$`)
	statefulType  = regexp.MustCompile(`^(bash|text_editor|memory|computer|browser)_`)
)

// newEntry returns an entry even with an error, for the sake of its name.
func newEntry(t Tool) (*entry, error) {
	e := &entry{tool: t, def: t.Definition().clone()}
	if e.def.err != nil {
		return e, e.def.err
	}
	if e.def.Server != nil {
		return e, e.encodeServer()
	}
	if toolset, _, ok := strings.Cut(e.def.Type, "_toolset_"); ok {
		e.toolset, e.def.Name = true, toolset
	}
	e.def.Serial = e.def.Serial || e.toolset || statefulType.MatchString(e.def.Type)
	schema, schemaErr := e.compileSchema()
	if err := errors.Join(schemaErr, e.checkOptions()); err != nil {
		return e, err
	}
	return e, e.encode(schema)
}

func (e *entry) allowsDirect() bool {
	return len(e.def.AllowedCallers) == 0 || slices.Contains(e.def.AllowedCallers, "direct")
}

func (e *entry) allowsCode() bool {
	return e.def.Server == nil && slices.ContainsFunc(e.def.AllowedCallers, isCodeExecution)
}

func (e *entry) controlsComputer() bool { return strings.HasPrefix(e.def.Type, "computer_") }

func isCodeExecution(typ string) bool { return strings.HasPrefix(typ, "code_execution_") }

// compileSchema returns the schema to send. The tags of other libraries never
// keep a tool from being registered: if an example breaks them, or they would use
// up more of the limits on strict tools, the tool does without them.
func (e *entry) compileSchema() (rawjson.Value, error) {
	schema, err := e.compileGiven()
	if e.def.input == nil || err == nil && !e.def.Strict {
		return schema, err
	}
	if inferred, _ := infer.Schema(e.def.input); !bytes.Equal(inferred, e.def.InputSchema) {
		return schema, err // an option replaced it
	}
	bare := *e
	if bare.def.InputSchema, _ = infer.OwnSchema(e.def.input); bytes.Equal(bare.def.InputSchema, e.def.InputSchema) {
		return schema, err
	}
	bareSchema, bareErr := bare.compileGiven()
	if bareErr != nil || err == nil && e.weight.Unions <= bare.weight.Unions {
		return schema, err
	}
	bare.def.tagConflict = cmp.Or(err, errors.New("the strict tool would have more parameters that may be null"))
	*e = bare
	return bareSchema, nil
}

func (e *entry) compileGiven() (rawjson.Value, error) {
	if len(e.def.InputSchema) == 0 {
		if !e.def.isCustom() {
			return "", nil
		}
		e.def.InputSchema = json.RawMessage(`{"type":"object","properties":{}}`)
	}
	schema, err := rawjson.Canonical(string(e.def.InputSchema))
	if err != nil {
		return "", fmt.Errorf("its schema is not JSON: %w", err)
	}
	if e.def.isCustom() {
		if err := checkRoot(schema); err != nil {
			return "", err
		}
	}
	if e.schema, err = validate.Compile(e.def.InputSchema); err != nil {
		return "", fmt.Errorf("its schema is invalid: %w", err)
	}
	if err := e.checkExamples(e.schema); err != nil {
		return "", err
	}
	if !e.def.Strict || !e.def.isCustom() {
		return schema, nil
	}
	subset, weight, err := strict.Rewrite(e.def.InputSchema)
	if err != nil {
		return "", fmt.Errorf("it cannot be strict: %w", err)
	}
	e.weight = weight
	// The API checks examples against what it is sent, whose objects are closed.
	closed, err := validate.Compile(subset)
	if err == nil {
		err = e.checkExamples(closed)
	}
	if err != nil {
		return "", fmt.Errorf("as a strict tool: %w", err)
	}
	return rawjson.Canonical(string(subset))
}

func (e *entry) checkExamples(schema *validate.Schema) error {
	for i, example := range e.def.Examples {
		if err := schema.Check(example); err != nil {
			return fmt.Errorf("example %d does not pass its schema: %w", i, err)
		}
	}
	return nil
}

// checkRoot applies the API's rules for the top level of a schema.
func checkRoot(schema rawjson.Value) error {
	if rawjson.String(schema, "type") != "object" {
		if rawjson.Get(schema, "$ref") != "" {
			return errors.New(`the API refuses a schema that is only a $ref; Import can resolve it`)
		}
		return errors.New(`its schema is not an object with "type":"object"; a Func takes a struct or a map`)
	}
	for _, combinator := range []string{"oneOf", "anyOf", "allOf"} {
		if rawjson.Get(schema, combinator) != "" {
			return fmt.Errorf("the API refuses %s at the top of a schema; Import can flatten it", combinator)
		}
	}
	for key := range rawjson.Members(rawjson.Get(schema, "properties")) {
		if !legalProperty.MatchString(key) {
			return fmt.Errorf("the property %q must have 1 to 64 letters, digits, _, . or -; Import can rename it", key)
		}
	}
	return nil
}

func (e *entry) checkOptions() error {
	d := e.def
	var errs []error
	refuse := func(bad bool, why string) {
		if bad {
			errs = append(errs, errors.New(why))
		}
	}
	refuse(len(d.Name) > 128 || !legalName.MatchString(d.Name), "its name must have 1 to 128 letters, digits, _ or -")
	refuse(d.Async && !d.isCustom(), "only a tool with a schema of its own can be Async")
	refuse(d.Timeout < 0, "Timeout is negative")
	refuse(d.Deferred && d.CacheControl != nil, "a deferred tool cannot have CacheControl")
	refuse(d.EagerInput && !e.def.isCustom(), "EagerInput is only for tools with a schema of their own")
	refuse(e.toolset && (d.Strict || d.Deferred || len(d.Examples) > 0 || e.allowsCode()),
		"a toolset cannot be strict, deferred or programmatic, or have examples")
	refuse(e.allowsCode() && d.Strict, "a programmatic tool cannot be strict")
	refuse(e.allowsCode() && spec.Recursive(d.InputSchema), "a programmatic tool cannot have a recursive schema")
	for _, caller := range d.AllowedCallers {
		refuse(caller != "direct" && !isCodeExecution(caller), fmt.Sprintf("AllowedCallers has the unknown caller %q", caller))
	}
	return errors.Join(append(errs, checkBetas(d.Betas))...)
}

func checkBetas(betas []string) error {
	for _, beta := range betas {
		if !legalProperty.MatchString(beta) {
			return fmt.Errorf("Betas has %q, which is not the name of one beta", beta)
		}
	}
	return nil
}

func (e *entry) encode(schema rawjson.Value) error {
	d := e.def
	var members []rawjson.Value
	add := func(present bool, key, value rawjson.Value) {
		if present {
			members = append(members, `"`+key+`":`+value)
		}
	}
	add(d.Type != "", "type", rawjson.Quote(d.Type))
	add(!e.toolset, "name", rawjson.Quote(d.Name))
	add(e.def.isCustom() && d.Description != "", "description", rawjson.Quote(d.Description))
	add(e.def.isCustom(), "input_schema", schema)
	examples := convert(d.Examples, func(example json.RawMessage) rawjson.Value { return rawjson.Value(example) })
	add(len(examples) > 0, "input_examples", rawjson.Array(examples))
	add(d.Strict, "strict", "true")
	add(d.EagerInput, "eager_input_streaming", "true")
	e.json = rawjson.Join("{", members, "}")
	if len(examples) > 0 {
		var err error
		if e.json, err = rawjson.Canonical(string(e.json)); err != nil {
			return fmt.Errorf("an example is not JSON: %w", err)
		}
	}
	return e.encodeShared()
}

func (e *entry) encodeServer() (err error) {
	if e.json, err = rawjson.Canonical(string(e.def.Server)); err != nil || !rawjson.IsObject(e.json) {
		return errors.New("its Server field is not a JSON object")
	}
	if e.def.Type == "mcp_toolset" && slices.ContainsFunc(e.def.AllowedCallers, isCodeExecution) {
		return errors.New("the MCP connector's tools cannot be programmatic")
	}
	if e.def.NeedsApproval != nil || e.def.Async {
		return errors.New("the API runs it, so its calls cannot wait for approval or be Async")
	}
	return errors.Join(checkBetas(e.def.Betas), e.encodeShared())
}

// encodeShared adds the members that server tools have too.
func (e *entry) encodeShared() error {
	d := e.def
	if d.Deferred {
		e.json = rawjson.Set(e.json, "defer_loading", "true")
	}
	if len(d.AllowedCallers) > 0 {
		e.json = rawjson.Set(e.json, "allowed_callers", rawjson.Array(convert(d.AllowedCallers, rawjson.Quote)))
	}
	var err error
	if d.CacheControl != nil {
		err = e.addMember("cache_control", d.CacheControl)
	}
	for _, key := range slices.Sorted(maps.Keys(d.Extra)) {
		err = cmp.Or(err, e.addMember(key, d.Extra[key]))
	}
	return err
}

func (e *entry) addMember(key string, raw json.RawMessage) error {
	value, err := rawjson.Canonical(string(raw))
	switch {
	case err != nil:
		return fmt.Errorf("its %q is not JSON: %w", key, err)
	case rawjson.Get(e.json, key) != "":
		return fmt.Errorf("its %q is given twice", key)
	}
	e.json = rawjson.Set(e.json, key, value)
	return nil
}
