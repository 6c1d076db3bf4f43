package anthropicsdk_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"
)

// An invocation is a request with its platform's wire format taken off.
type invocation struct {
	path, version, betas, body string
	bedrock                    bool // the answer must be in the runtime's format
}

const (
	messagesPath = "/v1/messages"
	countPath    = "/v1/messages/count_tokens"
)

func readStandard(prefix string) func(*http.Request, []byte) (invocation, error) {
	return func(r *http.Request, body []byte) (invocation, error) {
		path, ok := strings.CutPrefix(r.URL.Path, prefix)
		if !ok || path != messagesPath && path != countPath {
			return invocation{}, fmt.Errorf("no such path: %s", r.URL.Path)
		}
		return invocation{path: path, version: r.Header.Get("Anthropic-Version"), betas: r.Header.Get("Anthropic-Beta"), body: string(body)}, nil
	}
}

var vertexPath = regexp.MustCompile(`^/v1/projects/shop/locations/global/publishers/anthropic/models/([^/]+):(rawPredict|streamRawPredict)$`)

func readVertex(r *http.Request, body []byte) (invocation, error) {
	match, doc := vertexPath.FindStringSubmatch(r.URL.Path), gjson.ParseBytes(body)
	in := invocation{
		path: countPath, version: doc.Get("anthropic_version").Str, betas: r.Header.Get("Anthropic-Beta"),
		body: without(string(body), "anthropic_version"),
	}
	switch {
	case match == nil:
		return in, fmt.Errorf("no such path: %s", r.URL.Path)
	case match[1] == "count-tokens":
		return in, nil
	case doc.Get("model").Exists() || doc.Get("stream").Bool() != (match[2] == "streamRawPredict"):
		return in, errors.New("the body has a model, or its stream does not match the path")
	}
	in.path, in.body = messagesPath, must(sjson.Set(in.body, "model", match[1]))
	return in, nil
}

var bedrockPath = regexp.MustCompile(`^/model/([^/]+)/(invoke|invoke-with-response-stream|count-tokens)$`)

func readBedrock(r *http.Request, body []byte) (invocation, error) {
	match, doc := bedrockPath.FindStringSubmatch(r.URL.EscapedPath()), gjson.ParseBytes(body)
	if match == nil {
		return invocation{}, fmt.Errorf("no such path: %s", r.URL.EscapedPath())
	}
	counting := match[2] == "count-tokens"
	if counting {
		if len(doc.Map()) != 1 {
			return invocation{}, errors.New("CountTokens takes input alone")
		}
		doc = gjson.ParseBytes(must(base64.StdEncoding.DecodeString(doc.Get("input.invokeModel.body").Str)))
	}
	switch {
	case doc.Get("model").Exists() || doc.Get("stream").Exists():
		return invocation{}, errors.New("extraneous key model or stream")
	case doc.Get("max_tokens").Int() <= doc.Get("thinking.budget_tokens").Int():
		return invocation{}, errors.New("max_tokens is missing or too low")
	case r.Header.Get("Anthropic-Beta")+r.Header.Get("Anthropic-Version") != "":
		return invocation{}, errors.New("betas and the version belong in the body")
	}
	var betas []string
	for _, beta := range doc.Get("anthropic_beta").Array() {
		betas = append(betas, beta.Str)
	}
	in := invocation{path: messagesPath, version: doc.Get("anthropic_version").Str, betas: strings.Join(betas, ","), bedrock: true}
	in.body = must(sjson.Set(without(doc.Raw, "anthropic_version", "anthropic_beta"), "model", must(url.PathUnescape(match[1]))))
	if counting {
		in.path, in.body = countPath, without(in.body, "max_tokens")
	} else if match[2] != "invoke" {
		in.body = must(sjson.Set(in.body, "stream", true))
	}
	return in, nil
}

func without(object string, keys ...string) string {
	for _, key := range keys {
		object = must(sjson.Delete(object, key))
	}
	return object
}

// writeFrame writes a frame of AWS's event stream. kind is "event" or "exception".
func writeFrame(w http.ResponseWriter, kind, name, payload string) {
	w.Header().Set("Content-Type", "application/vnd.amazon.eventstream")
	frame := eventstream.Message{Payload: []byte(payload)}
	frame.Headers.Set(":message-type", eventstream.StringValue(kind))
	frame.Headers.Set(":"+kind+"-type", eventstream.StringValue(name))
	_ = eventstream.NewEncoder().Encode(w, frame) // the client may have left
}

func writeChunk(w http.ResponseWriter, event string) {
	writeFrame(w, "event", "chunk", `{"bytes":"`+base64.StdEncoding.EncodeToString([]byte(event))+`"}`)
}

// hasHeader demands this credential and no other.
func hasHeader(name, want string) func(*http.Request, []byte) error {
	return func(r *http.Request, _ []byte) error {
		if all := r.Header.Get("Authorization") + r.Header.Get("X-Api-Key"); all != want || r.Header.Get(name) != want {
			return fmt.Errorf("the credentials are %q, not %q in %s", all, want, name)
		}
		return nil
	}
}

var sigV4 = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=` + accessKey + `/(\d{8})/\S+, SignedHeaders=(\S+), Signature=(\w+)$`)

// signedFor works the signature out again, with none of AWS's code.
func signedFor(service string) func(*http.Request, []byte) error {
	return func(r *http.Request, body []byte) error {
		match := sigV4.FindStringSubmatch(r.Header.Get("Authorization"))
		if match == nil || r.Header.Get("X-Api-Key") != "" {
			return errors.New("the request is not signed, or has a key as well")
		}
		signed, scope := match[2], match[1]+"/"+region+"/"+service+"/aws4_request"
		header := r.Header.Clone()
		header.Set("Host", r.Host)
		lines := []string{r.Method, strings.NewReplacer("%", "%25", ":", "%3A").Replace(r.URL.EscapedPath()), r.URL.RawQuery}
		for name := range strings.SplitSeq(signed, ";") {
			lines = append(lines, name+":"+strings.Join(header.Values(name), ","))
		}
		canonical := strings.Join(append(lines, "", signed, fmt.Sprintf("%x", sha256.Sum256(body))), "\n")
		text := fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", header.Get("X-Amz-Date"), scope, sha256.Sum256([]byte(canonical)))
		sum := []byte("AWS4" + secretKey)
		for _, part := range append(strings.Split(scope, "/"), text) {
			mac := hmac.New(sha256.New, sum)
			mac.Write([]byte(part))
			sum = mac.Sum(nil)
		}
		if fmt.Sprintf("%x", sum) != match[3] {
			return errors.New("the signature does not match")
		}
		return nil
	}
}
