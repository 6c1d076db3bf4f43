// Package tape stores HTTP exchanges without their credentials.
package tape

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"
)

// An Exchange is a request and its response. It has no host, query or request
// header, since any of them may hold a credential.
type Exchange struct {
	Method   string      `json:"method"`
	Path     string      `json:"path"`
	Request  Body        `json:"request"`
	Status   int         `json:"status"`
	Header   http.Header `json:"header"`
	Response Body        `json:"response"`
	// Broken is set if reading the response failed.
	Broken bool `json:"broken,omitempty"`
}

// A Body is stored as text if it can be, so that a person can review it.
type Body []byte

type binaryBody struct {
	Base64 []byte `json:"base64"`
}

// MarshalJSON implements [json.Marshaler].
func (b Body) MarshalJSON() ([]byte, error) {
	if utf8.Valid(b) {
		return json.Marshal(string(b))
	}
	return json.Marshal(binaryBody{b})
}

// UnmarshalJSON implements [json.Unmarshaler].
func (b *Body) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) == nil {
		*b = Body(text)
		return nil
	}
	var binary binaryBody
	err := json.Unmarshal(data, &binary)
	*b = binary.Base64
	return err
}

// Save writes exchanges to a file, making its directory if need be.
func Save(path string, exchanges []Exchange) error {
	data, err := json.MarshalIndent(exchanges, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, append(data, '\n'), 0o644)
}

// Load reads what Save wrote.
func Load(path string) ([]Exchange, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var exchanges []Exchange
	if err := json.Unmarshal(data, &exchanges); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return exchanges, nil
}

// KeptHeader returns the response headers that a client acts on.
func KeptHeader(h http.Header) http.Header {
	kept := http.Header{}
	for _, name := range []string{"Content-Type", "Content-Encoding", "Request-Id", "Retry-After", "Retry-After-Ms", "X-Should-Retry"} {
		for _, value := range h.Values(name) {
			kept.Add(name, value)
		}
	}
	return kept
}

const (
	redacted = "REDACTED"
	// minSecret keeps a placeholder key such as "test" from being cut out of prose.
	minSecret = 8
)

var (
	secretHeader = regexp.MustCompile(`(?i)auth|key|token|secret|cookie|password`)
	mcpToken     = regexp.MustCompile(`("authorization_token"\s*:\s*)"(?:[^"\\]|\\.)*"`)
)

// Scrub removes from a body the credentials in a request's header, and the tokens of MCP servers.
func Scrub(body []byte, h http.Header) Body {
	for name, values := range h {
		if !secretHeader.MatchString(name) {
			continue
		}
		for _, value := range values {
			// What comes before a space is a scheme, such as Bearer.
			if secret := value[strings.LastIndexByte(value, ' ')+1:]; len(secret) >= minSecret {
				body = bytes.ReplaceAll(body, []byte(secret), []byte(redacted))
			}
		}
	}
	return mcpToken.ReplaceAll(body, []byte(`${1}"`+redacted+`"`))
}

// Key is the same for requests that differ only in the key order or spacing of their JSON.
func (e Exchange) Key() string {
	body := []byte(e.Request)
	dec := json.NewDecoder(bytes.NewReader(body))
	dec.UseNumber()
	var v any
	if dec.Decode(&v) == nil {
		body, _ = json.Marshal(v) // a decoded value always encodes
	}
	return e.Method + " " + e.Path + " " + string(body)
}

// Difference shows where two keys first differ.
func Difference(got, recorded string) string {
	i := 0
	for i < len(got) && i < len(recorded) && got[i] == recorded[i] {
		i++
	}
	from := max(0, i-60)
	return fmt.Sprintf("\n  sent:     …%.160s\n  recorded: …%.160s", got[from:], recorded[from:])
}
