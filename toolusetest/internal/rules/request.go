// Package rules decides whether the Messages API would accept a request.
//
// It shares no code with the library, so that each can catch the other's mistakes.
package rules

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
)

// The endpoints served.
const (
	MessagesPath = "/v1/messages"
	CountPath    = "/v1/messages/count_tokens"
)

// MaxBody is the size of the largest request.
const MaxBody = 128 << 20

const (
	currentVersion = "2026-10-21"
	legacyVersion  = "2023-06-01"
)

// A Refusal is the API's answer to a request that breaks a rule.
type Refusal struct {
	Status        int
	Type, Message string
	Code          string   // details.error_code
	Paths         []string // details.paths
	Unsupported   []string // details.unsupported
	// Unforeseeable is set if a client that keeps every rule can get it too.
	Unforeseeable bool
}

func invalid(format string, args ...any) *Refusal {
	return &Refusal{Status: http.StatusBadRequest, Type: "invalid_request_error", Message: fmt.Sprintf(format, args...)}
}

func (r *Refusal) coded(code string) *Refusal {
	r.Code = code
	return r
}

// Memory is what one server has been told, or has learnt from its own replies.
// The zero value is ready, and it is safe for concurrent use.
type Memory struct {
	allowed sync.Map // of fields, "type.field" pairs, types and betas
	paused  sync.Map // of the blocks of paused replies
	threads threads
}

// Allow makes a field, type or beta known.
func (m *Memory) Allow(name string) { m.allowed.Store(name, true) }

func (m *Memory) allows(name string) bool {
	_, ok := m.allowed.Load(name)
	return ok
}

// Sent notes a block of a reply, because what the API sends it also takes back.
func (m *Memory) Sent(block []byte, paused bool) {
	n, _ := parse(block)
	for key := range n.members() {
		if _, known := blockShapes[n.typ()][key]; !known {
			m.Allow(n.typ() + "." + key)
		}
	}
	if paused {
		m.paused.Store(pauseKey(n), true)
	}
}

func (m *Memory) pausedAt(block node) bool {
	_, ok := m.paused.Load(pauseKey(block))
	return ok
}

// pauseKey ignores white space at the end of text, which a client has to trim.
func pauseKey(block node) string {
	if block.typ() == "text" {
		return strings.TrimSpace(block.get("text").str())
	}
	return string(essence(block).canonical())
}

// A Request is a parsed request.
type Request struct {
	Model      string
	MaxTokens  int
	Stream     bool
	Counting   bool // it is for the token-counting endpoint
	Compacting bool // it asks for a summary
	// Dropped has the paths of stale thinking that the request asked to have dropped.
	Dropped []string

	memory    *Memory
	legacy    bool
	betas     []string
	model     model
	body      node
	tools     []node
	named     map[string]node // the tools, by name
	available map[string]node // those, and the ones that the history defines
	turns     []turn
	flat      []block          // the blocks of all messages, each followed by those inside it
	ids       map[string]bool  // of the calls in the history
	running   map[string]block // the async calls that have no final result so far
	signer    *Signer

	raw            []byte
	key            string
	link, previous *link // in its thread, if it has one
}

// Check parses a request and applies every rule. The Request is never nil.
func Check(method, path string, header http.Header, body []byte, memory *Memory) (*Request, *Refusal) {
	r := &Request{memory: memory, raw: body, Counting: path == CountPath}
	var err error
	r.body, err = parse(body)
	r.Model = r.body.get("model").str()
	r.MaxTokens = r.body.get("max_tokens").int()
	r.Stream = r.body.is("stream")
	r.Compacting = r.body.has("compaction") && !r.Counting
	r.model = lookUp(r.Model)

	if refusal := cmp.Or(checkRoute(method, path, len(body)), r.readHeader(header)); refusal != nil {
		return r, refusal
	}
	if err != nil {
		return r, invalid("The request body is not valid JSON: %v", err)
	}
	if r.body.kind() != object {
		return r, invalid("The request body must be a JSON object")
	}
	for _, check := range []func() *Refusal{
		r.checkFields, r.joinThread, r.checkSampling, r.checkOutput, r.checkThinking, r.checkEdits,
		r.readTools, r.checkChoice, r.checkStrict,
		r.readMessages, r.checkBlocks, r.checkImages, r.checkMarkers, r.checkThreadHistory, r.checkCompaction,
		r.checkCalls, r.checkMessageEffort, r.checkSystemMessages, r.checkReferences, r.checkServerCalls, r.checkEnding,
		r.checkSignatures, r.checkCounting,
	} {
		if refusal := check(); refusal != nil {
			return r, refusal
		}
	}
	return r, nil
}

// UsesID reports whether a call in the history has this id.
func (r *Request) UsesID(id string) bool { return r.ids[id] }

func checkRoute(method, path string, size int) *Refusal {
	switch {
	case path != MessagesPath && path != CountPath:
		return &Refusal{Status: http.StatusNotFound, Type: "not_found_error", Message: "Not found: " + path}
	case method != http.MethodPost:
		return &Refusal{Status: http.StatusMethodNotAllowed, Type: "invalid_request_error", Message: "Method Not Allowed"}
	case size > MaxBody:
		return &Refusal{Status: http.StatusRequestEntityTooLarge, Type: "request_too_large", Message: "Request exceeds the maximum allowed number of bytes."}
	}
	return nil
}

func (r *Request) readHeader(h http.Header) *Refusal {
	token, bearer := strings.CutPrefix(h.Get("Authorization"), "Bearer ")
	if (!bearer || isBlank(token)) && h.Get("X-Api-Key") == "" {
		return &Refusal{Status: http.StatusUnauthorized, Type: "authentication_error", Message: "x-api-key header is required"}
	}
	r.key = cmp.Or(h.Get("X-Api-Key"), token)
	switch version := h.Get("Anthropic-Version"); version {
	case "":
		return invalid("anthropic-version: header is required")
	case currentVersion, legacyVersion:
		r.legacy = version == legacyVersion
	default:
		return invalid("anthropic-version: %q is not a valid version", version)
	}
	for name := range strings.SplitSeq(strings.Join(h.Values("Anthropic-Beta"), ","), ",") {
		if name = strings.TrimSpace(name); name == "" {
			continue
		}
		if !slices.Contains(knownBetas, name) && !r.memory.allows(name) {
			return invalid("Unexpected value(s) `%s` for the `anthropic-beta` header.", name)
		}
		r.betas = append(r.betas, name)
	}
	return nil
}

func (r *Request) hasBeta(anyOf ...string) bool {
	return slices.ContainsFunc(anyOf, func(name string) bool { return slices.Contains(r.betas, name) })
}
