// The only file that is compiled after all others, since the identity is their checksum.
namespace rsjoin {

extern const char kBuildId[] = "rsjoin build " RSJOIN_CHECKSUM;

}  // namespace rsjoin
