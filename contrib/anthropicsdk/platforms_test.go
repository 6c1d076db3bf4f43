package anthropicsdk_test

import (
	"context"
	"net/http"

	sdkaws "github.com/anthropics/anthropic-sdk-go/v2/aws"
	"github.com/anthropics/anthropic-sdk-go/v2/bedrock"
	"github.com/anthropics/anthropic-sdk-go/v2/foundry"
	"github.com/anthropics/anthropic-sdk-go/v2/googlecloud"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/anthropics/anthropic-sdk-go/v2/vertex"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/google"

	"github.com/tooluse/tooluse"
)

const (
	region    = "eu-west-1"
	accessKey = "DUMMYACCESSKEY"
	secretKey = "dummy-secret-key"
	token     = "dummy-token-0123"
	model     = "claude-opus-5-5"
)

type options = []option.RequestOption

// A platform is how the SDK is set up for a service, and how its fake reads a request.
type platform struct {
	name    string
	want    tooluse.Platform
	options func(url string, client option.RequestOption) options
	auth    func(*http.Request, []byte) error
	read    func(*http.Request, []byte) (invocation, error)
}

var (
	tokens = oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})
	bearer = hasHeader("Authorization", "Bearer "+token)

	claude = platform{"claude", tooluse.PlatformClaude, func(url string, client option.RequestOption) options {
		return options{client, option.WithBaseURL(url), option.WithAPIKey(token)}
	}, bearer, readStandard("")}

	bedrockRuntime = platform{"bedrock runtime", tooluse.PlatformBedrock, func(url string, client option.RequestOption) options {
		cfg := aws.Config{Region: region, Credentials: credentials.NewStaticCredentialsProvider(accessKey, secretKey, token)}
		return options{client, bedrock.WithConfig(cfg), option.WithBaseURL(url)}
	}, signedFor("bedrock"), readBedrock}

	bedrockMantle = platform{"bedrock mantle", tooluse.PlatformBedrock, func(url string, client option.RequestOption) options {
		return must(bedrock.NewMantleClient(context.Background(), bedrock.MantleClientConfig{
			AWSAccessKey: accessKey, AWSSecretAccessKey: secretKey, AWSSessionToken: token, AWSRegion: region, BaseURL: url + "/anthropic",
		}, client)).Options
	}, signedFor("bedrock-mantle"), readStandard("/anthropic")}

	vertexAI = platform{"vertex", tooluse.PlatformVertex, func(url string, client option.RequestOption) options {
		creds := &google.Credentials{TokenSource: tokens}
		return options{client, vertex.WithCredentials(context.Background(), "global", "shop", creds), option.WithBaseURL(url)}
	}, bearer, readVertex}

	vertexClient = platform{"vertex client", tooluse.PlatformVertex, func(url string, client option.RequestOption) options {
		cfg := vertex.ClientConfig{Region: "global", ProjectID: "shop", Credentials: &google.Credentials{TokenSource: tokens}}
		return must(vertex.NewClient(context.Background(), cfg, client, option.WithBaseURL(url))).Options
	}, bearer, readVertex}

	foundryKey = platform{"foundry", tooluse.PlatformOtherCloud, func(url string, client option.RequestOption) options {
		return must(foundry.NewClient(foundry.ClientConfig{APIKey: token, BaseURL: url + "/anthropic"}, client)).Options
	}, hasHeader("X-Api-Key", token), readStandard("/anthropic")}

	foundryEntra = platform{"foundry with Entra", tooluse.PlatformOtherCloud, func(url string, client option.RequestOption) options {
		provider := func(context.Context) (string, error) { return token, nil }
		return must(foundry.NewClient(foundry.ClientConfig{AzureADTokenProvider: provider, BaseURL: url + "/anthropic"}, client)).Options
	}, bearer, readStandard("/anthropic")}

	claudeOnAWS = platform{"claude on AWS", tooluse.PlatformOtherCloud, func(url string, client option.RequestOption) options {
		return must(sdkaws.NewClient(context.Background(), sdkaws.ClientConfig{
			AWSAccessKey: accessKey, AWSSecretAccessKey: secretKey, AWSSessionToken: token, AWSRegion: region, WorkspaceID: "w", BaseURL: url,
		}, client)).Options
	}, signedFor("aws-external-anthropic"), readStandard("")}

	claudeOnGoogle = platform{"claude on Google Cloud", tooluse.PlatformOtherCloud, func(url string, client option.RequestOption) options {
		cfg := googlecloud.ClientConfig{TokenSource: tokens, WorkspaceID: "w", BaseURL: url + "/invoke"}
		return append(must(googlecloud.NewClient(context.Background(), cfg)).Options, client)
	}, bearer, readStandard("/invoke")}

	platforms = []platform{claude, bedrockRuntime, bedrockMantle, vertexAI, vertexClient, foundryKey, foundryEntra, claudeOnAWS, claudeOnGoogle}
)
