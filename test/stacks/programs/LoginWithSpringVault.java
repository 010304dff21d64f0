import java.util.concurrent.TimeUnit;
import org.springframework.scheduling.concurrent.ThreadPoolTaskScheduler;
import org.springframework.vault.authentication.*;
import org.springframework.vault.authentication.LifecycleAwareSessionManagerSupport.FixedTimeoutRefreshTrigger;
import org.springframework.vault.client.RestTemplateBuilder;
import org.springframework.vault.client.VaultEndpoint;
import org.springframework.vault.core.VaultTemplate;

/** Spring Vault logs in with the JWT in the file `jwt`, in both ways, and outlasts a lease. */
public class LoginWithSpringVault {
  public static void main(String[] args) throws Exception {
    var builder = RestTemplateBuilder.builder().endpoint(VaultEndpoint.from(System.getenv("VAULT_ADDR")));
    var rest = builder.build();
    var file = new KubernetesServiceAccountTokenFile("jwt");
    var kubernetes = KubernetesAuthenticationOptions.builder().role("api").jwtSupplier(file).build();
    var jwt = JwtAuthenticationOptions.builder().role("api").jwtSupplier(file).build();
    var scheduler = new ThreadPoolTaskScheduler();
    scheduler.setDaemon(true);
    scheduler.initialize();
    // Renewing an hour early makes the lease seem to be at its end at once.
    var early = new FixedTimeoutRefreshTrigger(1, TimeUnit.HOURS);

    for (var login : new ClientAuthentication[] {
      new KubernetesAuthentication(kubernetes, rest), new JwtAuthentication(jwt, rest)
    }) {
      var session = new LifecycleAwareSessionManager(login, scheduler, rest, early);
      var first = session.getSessionToken().getToken();
      while (session.getSessionToken().getToken().equals(first)) Thread.sleep(50);
      System.out.println(new VaultTemplate(builder, session).opsForTransit().encrypt("login", "spring"));
    }
    System.exit(0);
  }
}
